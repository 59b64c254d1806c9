// Runs real shards, as two proxies, through one seeded schedule of commands and faults.

import { parseSettings } from '../../src/config/parse.js';
import { decodeReply, type Reply } from '../../src/resp/decode.js';
import { command } from '../../src/resp/encode.js';
import { ShardCounters } from '../../src/shard/counters.js';
import { Lanes } from '../../src/shard/lane.js';
import { ANY_KEY, Caller, hashKey, Request, type Access } from '../../src/shard/request.js';
import { Shard } from '../../src/shard/shard.js';
import { FAULTS, Fleet, type Fault } from './fleet.js';
import { SimulatedRuntime, World } from './world.js';

export interface Operation {
  readonly proxy: number;
  readonly client: number;
  /** Its place among all the sends and replies of the run. */
  readonly sentAt: number;
  answeredAt: number;
  readonly key: string;
  /** What a write adds to its key's list; null for a read. */
  readonly id: string | null;
  /** A script that writes, and then returns a READONLY error. */
  readonly isLie: boolean;
  readonly replies: Reply[];
}

export interface Profile {
  readonly faults: readonly Fault[];
  readonly maxFaults: number;
  readonly ack?: 'master' | 'replica';
  readonly replicas?: number;
  readonly holdMs?: number;
  /** Scripts lie in Redis's very words, which only a demotion at that instant could hide. */
  readonly forges?: boolean;
}

export type Outcome = ReturnType<typeof runSchedule>;

const DEFAULTS = parseSettings({ shards: ['shard'], sentinels: ['sentinel'] });
const KEYS = ['a', 'b', 'c', 'd', 'e', 'f'];
const LOAD_MS = 900;
const log = {
  debug() {},
  info() {},
  warn() {},
  /** A link contains a bug by closing, which would hide it here. */
  error({ err }: { err: unknown }) {
    throw err;
  },
};

export function runSchedule(seed: number, profile: Profile) {
  const world = new World(seed);
  const fleet = new Fleet(world, profile.replicas ?? world.pick([1, 2]));
  const options = {
    reads: { ...DEFAULTS.reads, onMiss: world.pick(['master', 'nil'] as const) },
    writes: { ack: profile.ack ?? world.pick(['master', 'master', 'replica'] as const) },
    failover: {
      ...DEFAULTS.failover,
      extendHold: false,
      holdMs: profile.holdMs ?? world.pick([100, 400, 2000]),
      inspectBacklog: world.chance(0.8),
    },
    limits: DEFAULTS.limits,
    backend: { ...DEFAULTS.backend, linksPerNode: world.pick([1, 2]) },
  };
  const lie = profile.forges ? 'forgery' : 'lie';
  const operations: Operation[] = [];
  let clock = 0;
  let unanswered = 0;
  const loadEnd = world.time + LOAD_MS;

  function send(
    shard: Shard,
    proxy: number,
    caller: Caller,
    keys: string[],
    then: () => void,
  ): void {
    const key = world.pick(keys);
    const kind = world.pick(['read', 'read', 'read', 'write', 'write', 'write', 'other']);
    const form = kind === 'other' ? world.pick(['script', lie, 'transaction']) : kind;
    const id = form === 'read' ? null : `w${operations.length}`;
    const operation: Operation = {
      proxy,
      client: caller.id,
      sentAt: clock++,
      answeredAt: Infinity,
      key,
      id,
      isLie: form === lie,
      replies: [],
    };
    operations.push(operation);
    const push = ['RPUSH', key, id ?? ''];
    const [access, commands]: [Access, string[][]] =
      form === 'read'
        ? ['read', [['LRANGE', key]]]
        : form === 'write'
          ? ['write', [push]]
          : form === 'transaction'
            ? ['write', [['MULTI'], push, ['EXEC']]]
            : ['opaque-write', [['EVAL', form, key, id!]]];
    const frame = Buffer.concat(commands.map(command));
    const keyHash = access === 'opaque-write' ? ANY_KEY : hashKey(Buffer.from(key), 0, key.length);
    const deliver = (_: Request, bytes: Buffer, start: number): void => {
      if (operation.replies.push(decodeReply(bytes, start)) > 1) return;
      operation.answeredAt = clock++;
      unanswered--;
      then();
    };
    const request = new Request({ deliver }, caller, access, keyHash, frame, 0, frame.length);
    request.preamble = commands.length - 1;
    unanswered++;
    shard.submit(request);
  }

  /** Sends a pipeline, and the next either after its replies or regardless of them. */
  function drive(shard: Shard, proxy: number, caller: Caller, keys: string[]): void {
    if (world.time > loadEnd) return;
    const again = (): unknown =>
      world.after(world.between(0, 50), () => drive(shard, proxy, caller, keys));
    const waits = world.chance(0.7);
    let left = world.pick([1, 1, 2, 5]);
    for (let n = left; n > 0; n--)
      send(shard, proxy, caller, keys, () => --left === 0 && waits && again());
    if (!waits) again();
  }

  const sharesKeys = world.chance(0.5);
  const proxies = [0, 1].map((proxy) => {
    const runtime = new SimulatedRuntime(world);
    const counters = new ShardCounters();
    const shard = new Shard({ name: 'shard', options, runtime, log, counters }, () => {});
    let isOpen = true;
    fleet.subscribers.push({ runtime, hear: (topology) => isOpen && shard.setTopology(topology) });
    const lanes = new Lanes(options.backend.linksPerNode);
    const keys = sharesKeys ? KEYS : KEYS.map((key) => key + proxy);
    for (const id of [1, 2, 3].map((n) => 3 * proxy + n)) {
      drive(shard, proxy, new Caller(id, lanes.of(id, 2, 0)), keys);
    }
    const close = (): void => {
      isOpen = false;
      shard.close();
    };
    return { runtime, counters, close };
  });
  fleet.announce('up');

  const faults: Fault[] = [];
  for (let n = Math.ceil(world.between(0, profile.maxFaults)); n > 0; n--) {
    const fault = world.pick(profile.faults);
    faults.push(fault);
    world.after(world.between(80, LOAD_MS - 200), () => FAULTS[fault](world, fleet));
  }
  for (let n = 0; n < 8; n++) world.after(world.between(0, LOAD_MS), () => fleet.master.publish());

  world.run(LOAD_MS + 60);
  world.run(60_000, () => unanswered === 0);
  for (const { close } of proxies) close();
  // Whatever is still on its way may yet run.
  world.run(1500);
  fleet.heal();
  world.run(1000);
  return { faults, options, operations, proxies, finalEntries: fleet.master.entries };
}
