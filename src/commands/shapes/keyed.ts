// Commands that go whole to one shard: that of their keys, or any when they have none.

import type { Args } from '../../resp/args.js';
import { ANY_KEY, hashKey, NO_KEY, Request, SEVERAL_KEYS } from '../../shard/request.js';
import type { Shard } from '../../shard/shard.js';
import type { Client, Command, Layout, Scope } from '../client.js';
import { targetOf, type Target } from '../target.js';

/** The hot path: one key at a fixed place. */
export function singleKey(command: Command, args: Args, client: Client, { layout }: Scope): void {
  const { bytes } = args;
  const start = args.startOf(command.keyIndex);
  const end = args.endOf(command.keyIndex);
  const keyHash = hashKey(bytes, start, end);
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

export function sameShard(command: Command, args: Args, client: Client, scope: Scope): void {
  const target = targetOf(command, args, scope);
  if (Buffer.isBuffer(target)) return client.reply(target);
  const request = requestFor(target, client, args.bytes.subarray(args.start, args.end));
  client.expect(request);
  shardFor(target, scope.layout).submit(request);
}

export function requestFor({ access, keyHashes }: Target, client: Client, frame: Buffer): Request {
  const keyHash = keyHashes === null ? ANY_KEY : keyHashes.length === 0 ? NO_KEY : SEVERAL_KEYS;
  const request = new Request(client, client.caller, access, keyHash, frame, 0, frame.length);
  request.keyHashes = keyHashes;
  return request;
}

/** A keyless script always runs on the first shard, since it may keep state there. */
export function shardFor({ shard, keyHashes }: Target, { shards }: Layout): Shard {
  if (shard !== null || keyHashes === null) return shards[shard ?? 0]!;
  return shards.find(({ holdCause }) => holdCause === null) ?? shards[0]!;
}
