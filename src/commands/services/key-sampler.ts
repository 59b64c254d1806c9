// KeySampler, which samples commands to find the most used keys and the largest values. The hot
// path only counts down to the next sample and compares one length.

import type { Router } from '../../fleet/router.js';
import type { Args } from '../../resp/args.js';
import { TopKeys } from '../../stats/top-keys.js';
import type { CommandSpec } from '../spec/command-spec.js';
import { keyPositionsOf } from '../spec/key-positions.js';

const SAMPLES_PER_SECOND = 200;
const KEYS_PER_SAMPLE = 8;
const KEPT_KEY_BYTES = 160;
/** Each second a key keeps this much of its weight, so the list shows about the last ten seconds. */
const DECAY = 0.9;
const BIG = { bytes: 8 * 1024, perSecond: 20, keptMs: 10 * 60_000 };
const NEVER = 2 ** 30 - 1;

interface Use {
  readonly command: string;
  readonly shard: string;
  readonly at: number;
}

export interface KeyReport extends Use {
  /** The key, with one character per byte. A long key is truncated. */
  readonly key: string;
  /** The uses per second of a hot key, or the bytes of a big value. */
  readonly amount: number;
}

export class KeySampler {
  /** The number of commands until the next sample. */
  countdown = NEVER;
  /** A request or a reply of at least this many bytes is checked for a big value. */
  bigFrom = NEVER;

  private readonly hot = new TopKeys<Use>(512);
  private readonly big = new TopKeys<Use>(64);
  /** How many commands one sample stands for. It is 0 while sampling is off. */
  private stride = 0;
  private samples = 0;
  private bigSeen = 0;

  /**
   * Call this once a second with the number of commands in that second, or with null to turn
   * sampling off. Sampling is also off until the first call.
   */
  onSecond(commands: number | null): void {
    const isOn = commands !== null;
    this.stride = isOn ? Math.max(Math.round(commands / SAMPLES_PER_SECOND), 1) : 0;
    this.countdown = isOn ? Math.min(this.countdown, this.stride) : NEVER;
    this.bigFrom = isOn ? BIG.bytes : NEVER;
    this.samples = this.bigSeen = 0;
    const now = Date.now();
    this.hot.age(({ weight }) => (isOn && weight > 0.5 ? weight * DECAY : 0));
    this.big.age(({ weight, facts }) => (isOn && now - facts.at < BIG.keptMs ? weight : 0));
  }

  /**
   * Samples a request. Call this when `countdown` has run out or the request has reached `bigFrom`.
   */
  noteRequest(command: CommandSpec, args: Args, router: Router, db: number): void {
    if (args.end - args.start >= this.bigFrom)
      this.noteBig(command, args, args.end - args.start, router, db);
    if (this.countdown > 0) return;
    if (this.stride === 0) return void (this.countdown = NEVER);
    const keys = keysOf(command, args);
    const step = Math.ceil(keys.length / KEYS_PER_SAMPLE);
    for (let n = Math.floor(Math.random() * step); n < keys.length; n += step) {
      const [key, use] = describe(command, args, keys[n]!, router, db);
      this.hot.note(key, use, (weight) => weight + this.stride * step);
    }
    // The stride comes from the previous second, so a sudden burst would be sampled far too often.
    if (++this.samples % SAMPLES_PER_SECOND === 0) this.stride *= 4;
    // The gap is random, or else a load that repeats itself would show only some of its keys.
    this.countdown = 1 + Math.floor(Math.random() * (2 * this.stride - 1));
  }

  /** Notes a big value. `bytes` is the length of the command's request or of its reply. */
  noteBig(command: CommandSpec, args: Args, bytes: number, router: Router, db: number): void {
    if (++this.bigSeen >= BIG.perSecond) this.bigFrom = Math.min(2 * bytes, NEVER);
    const keys = keysOf(command, args);
    // With several keys, the proxy cannot tell which of them has the big value.
    if (keys.length !== 1) return;
    const [key, use] = describe(command, args, keys[0]!, router, db);
    this.big.note(key, use, (weight) => Math.max(weight, bytes));
  }

  hotKeys(count: number): KeyReport[] {
    return this.hot
      .top(count)
      .map(({ key, facts, weight }) => ({ key, ...facts, amount: weight * (1 - DECAY) }));
  }

  bigValues(count: number): KeyReport[] {
    return this.big.top(count).map(({ key, facts, weight }) => ({ key, ...facts, amount: weight }));
  }
}

function keysOf(command: CommandSpec, args: Args): number[] {
  return command.entry.flags.includes('pubsub') ? [] : (keyPositionsOf(command, args).keys ?? []);
}

function describe(
  { entry }: CommandSpec,
  args: Args,
  at: number,
  router: Router,
  db: number,
): [string, Use] {
  const shard = router.shardOfArgument(args, at, db).context.name;
  return [args.text(at, KEPT_KEY_BYTES), { command: entry.name, shard, at: Date.now() }];
}
