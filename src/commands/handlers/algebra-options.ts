// Reads the options that follow the keys of ZUNION, ZINTER, ZDIFF, ZINTERCARD and SINTERCARD.

import type { Args } from '../../resp/args.js';
import { parseDouble } from '../../resp/double.js';

const AGGREGATES = ['sum', 'min', 'max', 'count'] as const;
export type Aggregate = (typeof AGGREGATES)[number];

export interface AlgebraOptions {
  weights: readonly number[];
  aggregate: Aggregate;
  withScores: boolean;
  /** The count at which to stop, which is infinite if the command sets none. */
  limit: number;
  /** True if an option is one that only some versions of Redis accept. */
  dependsOnVersion: boolean;
}

/** Returns null if an option is wrong, or unknown to the proxy. A repeated option's last value holds. */
export function algebraOptionsOf(
  name: string,
  args: Args,
  keyCount: number,
): AlgebraOptions | null {
  const isCount = name.endsWith('card');
  const isWeighted = name === 'zunion' || name === 'zinter';
  const options: AlgebraOptions = {
    weights: new Array<number>(keyCount).fill(1),
    aggregate: 'sum',
    withScores: false,
    limit: Infinity,
    dependsOnVersion: false,
  };
  for (let at = 2 + keyCount; at < args.count;) {
    const option = args.word(at++);
    const left = args.count - at;
    if (option === 'withscores' && !isCount) {
      options.withScores = true;
    } else if (option === 'weights' && isWeighted && left >= keyCount) {
      options.weights = options.weights.map(() => parseDouble(args.text(at++, Infinity)));
      if (options.weights.some(Number.isNaN)) return null;
    } else if (option === 'aggregate' && isWeighted && left >= 1) {
      const word = args.word(at++);
      const aggregate = AGGREGATES.find((it) => it === word);
      if (aggregate === undefined) return null;
      options.aggregate = aggregate;
      options.dependsOnVersion ||= aggregate === 'count';
    } else if (option === 'limit' && isCount && left >= 1) {
      const limit = args.integer(at);
      if (!(limit >= 0) || BigInt(args.text(at++)) >= 2n ** 63n) return null;
      options.limit = limit || Infinity;
    } else {
      return null;
    }
  }
  return options;
}
