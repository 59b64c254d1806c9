// Commands that go whole to one shard: that of their keys, or any when they have none.

import type { Args } from '../../resp/args.js';
import { hashKey, Request } from '../../shard/request.js';
import type { Client } from '../client.js';
import type { Command } from '../command.js';
import { guardRecord, RECORD_HASH } from '../move/hidden-record.js';
import type { Planner } from '../plan.js';
import type { Scope } from '../scope.js';
import { partOf } from '../target.js';

/** The hot path: one key at a fixed place. */
export function singleKey(command: Command, args: Args, client: Client, { layout }: Scope): void {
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
  layout.shards[layout.placement.shardOf(bytes, start, end)]!.submit(request);
}

export const sameShard: Planner = (command, args, _client, scope) => {
  const part = partOf(command, args, scope);
  return Buffer.isBuffer(part) ? part : { parts: [part] };
};
