// Reads one entry of `listeners`.

import { z } from 'zod';
import { MAX_DATABASE, parseAddressPattern, parseListener } from './endpoint.js';
import { entryOf, nestedMapping } from './entry-keys.js';
import { withKind } from './field-kinds.js';
import { integer, keyword, portOrText, trimmed } from './fields.js';
import { BadValue } from './problem.js';

function readMasterName(name: string): string {
  if (!/^[!-~]+$/.test(name)) throw new BadValue('must be printable ASCII, without spaces');
  return name;
}

// The doc comments below are published like those in schema.ts. After a change, run `npm run
// schema`.
const fields = z.object({
  /** Where clients connect. It is written like the top-level `listen`. */
  listen: portOrText(parseListener),
  /**
   * What the proxy says that it is. `sentinel` answers as a sentinel whose master is the top-level
   * `listen`, and `cluster` as a Redis Cluster of one node.
   */
  mode: keyword('standalone', 'sentinel', 'cluster').default('standalone'),
  /**
   * The database that this listener's clients see as their database 0. They can select no other.
   * @default the same databases as on `listen`
   */
  db: integer(0, MAX_DATABASE).optional(),
  /**
   * Replaces the top-level `transactions` for this listener's clients.
   * @default the top-level `transactions`
   */
  transactions: nestedMapping(
    z.object({
      /** Works like the top-level `transactions.crossShard`. */
      crossShard: keyword('refuse', 'split'),
    }),
    'transactions',
    '{crossShard: split}',
  ).optional(),
  /**
   * With `mode: sentinel`, the master name that clients ask for.
   * @default `mymaster`
   */
  masterName: trimmed(readMasterName).optional(),
  /**
   * With `mode: sentinel` or `cluster`, the `host:port` or host that clients are told to connect to.
   * @default the address that the client reached
   */
  announce: trimmed(parseAddressPattern).optional(),
});

export type ListenerSettings = Readonly<z.output<typeof fields>>;

export const LISTENER_KEYS: readonly string[] = Object.keys(fields.shape);

export const listenerEntry: z.ZodType<ListenerSettings> = withKind(
  entryOf(fields, 'a listener', '{listen: 6381, db: 1}'),
  { is: 'entry', fields, hasShorthand: false },
);
