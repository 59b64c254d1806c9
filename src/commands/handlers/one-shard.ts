// Commands that go unsplit to one shard: the shard of their keys, or any shard if they have none.

import type { Args } from '../../resp/args.js';
import { hashKey, Request } from '../../shard/request.js';
import type { Client, Command, Planner, ProxyContext } from '../routing/context.js';
import { guardRecord, RECORD_HASH } from '../routing/hidden-record.js';
import { partOf } from '../routing/whole-command.js';

/**
 * The handler for a command with one key at a fixed position, such as GET. This is the hot path.
 */
export function singleKey(
  command: Command,
  args: Args,
  client: Client,
  { router }: ProxyContext,
): void {
  const { bytes } = args;
  const start = args.startOf(command.keyIndex);
  const end = args.endOf(command.keyIndex);
  const keyHash = hashKey(bytes, start, end);
  const refusal = keyHash === RECORD_HASH ? guardRecord(command, args, command.keyIndex) : null;
  if (refusal !== null) return client.reply(refusal);
  const request = new Request(
    client,
    client.caller,
    command.access,
    keyHash,
    bytes,
    args.start,
    args.end,
  );
  client.expect(request);
  router.shardOf(bytes, start, end, client.caller.profile.db).submit(request);
}

export const sameShard: Planner = (command, args, client, proxy, db) => {
  const part = partOf(command, args, client, proxy, db);
  return Buffer.isBuffer(part) ? part : { parts: [part] };
};
