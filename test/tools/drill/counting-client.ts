// This client pipelines INCRs and wide MGETs on keys of its own, so it knows every reply
// beforehand.

import { inspect, isDeepStrictEqual } from 'node:util';
import type { Reply } from '../../../src/resp/decode.js';
import type { TimedClient } from './timed-client.js';
import type { Keyspace } from './keyspace.js';

const GROUPS = 40;
/**
 * A group's keys share a hash tag. redis-cli moves ten keys at a time, so their slot is half moved
 * for a while.
 */
const GROUP_KEYS = 25;
const PIPELINED_GROUPS = 4;

type Step = readonly [words: string[], expected: Reply];

export class CountingClient {
  /** Each entry describes a reply that was not the expected one. Errors count too. */
  readonly wrongReplies: string[] = [];
  /** This is what each key must hold. */
  readonly counts = new Map<string, number>();
  acknowledged = 0;
  private readonly groups: string[][];
  private turn = 0;

  constructor(
    name: string,
    keyspace: Keyspace,
    readonly client: TimedClient,
  ) {
    this.groups = Array.from({ length: GROUPS }, (_, n) => {
      // The last path is the one whose keys move.
      const tag = keyspace.onEachPath(`${name}-${n}`).at(-1)!;
      const tagged = Array.from({ length: GROUP_KEYS }, (_, member) => `{${tag}}${member}`);
      return [...tagged, ...keyspace.onEachPath(`${name}-loose-${n}`)];
    });
  }

  /**
   * Sends one pipeline: an MGET of over a hundred keys before, between and after rounds of INCRs.
   */
  async pipeline(): Promise<void> {
    const keys = Array.from(
      { length: PIPELINED_GROUPS },
      () => this.groups[this.turn++ % GROUPS]!,
    ).flat();
    const increments = (): Step[] => keys.map((key) => this.increment(key));
    const steps = [
      this.read(keys),
      ...increments(),
      this.read(keys),
      ...increments(),
      ...increments(),
      this.read(keys),
    ];
    const replies = await this.client.send(steps.map(([words]) => words));
    steps.forEach((step, n) => this.check(step, replies[n]!));
  }

  private increment(key: string): Step {
    const count = (this.counts.get(key) ?? 0) + 1;
    this.counts.set(key, count);
    return [['INCR', key], count];
  }

  private read(keys: readonly string[]): Step {
    return [['MGET', ...keys], keys.map((key) => this.counts.get(key)?.toString() ?? null)];
  }

  private check([[name, ...keys], expected]: Step, reply: Reply): void {
    if (isDeepStrictEqual(reply, expected)) {
      if (name === 'INCR') this.acknowledged++;
      return;
    }
    const noteWrongReply = (at: number, got: unknown, wanted: unknown): void =>
      void this.wrongReplies.push(`${name} ${keys[at]} gave ${inspect(got)}, not ${wanted}`);
    if (!Array.isArray(reply) || !Array.isArray(expected) || reply.length !== expected.length) {
      return noteWrongReply(
        0,
        reply,
        Array.isArray(expected) ? `${expected.length} values` : expected,
      );
    }
    const at = expected.findIndex((value, n) => value !== reply[n]);
    noteWrongReply(at, reply[at], expected[at]);
  }
}
