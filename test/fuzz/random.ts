// Makes seeded random choices for the fuzzers. FUZZ_SCALE multiplies the rounds, and FUZZ_SEED is
// the first seed.

import { createHash } from 'node:crypto';

const SCALE = Number(process.env.FUZZ_SCALE ?? 1);
const FIRST_SEED = Number(process.env.FUZZ_SEED ?? 1);

export const TIMEOUT_MS = 60_000 * Math.max(1, SCALE);

export class SeededRandom {
  private state: number;

  /** The seed is hashed, because xorshift starts with similar numbers for neighbouring seeds. */
  constructor(seed: number) {
    this.state = createHash('sha1').update(String(seed)).digest().readInt32LE() | 1;
  }

  below(limit: number): number {
    this.state ^= this.state << 13;
    this.state ^= this.state >>> 17;
    this.state ^= this.state << 5;
    return Math.floor(((this.state >>> 0) / 2 ** 32) * limit);
  }

  oneIn(times: number): boolean {
    return this.below(times) === 0;
  }

  pick<T>(choices: readonly T[]): T {
    return choices[this.below(choices.length)]!;
  }

  /** Makes a list of between zero and `most` items. */
  list<T>(most: number, make: () => T): T[] {
    return Array.from({ length: this.below(most + 1) }, make);
  }

  /**
   * Makes a separate generator for a concurrent user, so that timing does not change its numbers.
   */
  fork(): SeededRandom {
    return new SeededRandom(this.below(2 ** 32));
  }
}

/** Plays each round with its own seed, and names the seed of one that fails. */
export async function fuzz(
  rounds: number,
  play: (random: SeededRandom) => void | Promise<void>,
): Promise<void> {
  for (let seed = FIRST_SEED; seed < FIRST_SEED + rounds * SCALE; seed++) {
    try {
      await play(new SeededRandom(seed));
    } catch (error) {
      (error as Error).message = `FUZZ_SEED=${seed}: ${(error as Error).message}`;
      throw error;
    }
  }
}
