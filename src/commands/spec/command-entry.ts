// What is known of one command, whether from a server's COMMAND reply or from the bundled list.

export type KeySearch =
  | { readonly kind: 'index'; readonly index: number }
  | { readonly kind: 'keyword'; readonly keyword: string; readonly from: number };

export type KeyRun =
  /** `last` counts from the first key, or from the end when negative. `limit` 2 takes a half. */
  | { readonly kind: 'range'; readonly last: number; readonly step: number; readonly limit: number }
  | {
      readonly kind: 'count';
      readonly countAt: number;
      readonly first: number;
      readonly step: number;
    };

export interface KeySpec {
  readonly search: KeySearch;
  readonly run: KeyRun;
}

export interface CommandEntry {
  /** In lower case; a subcommand's is `object|encoding`. */
  readonly name: string;
  /** The name in the server's own errors, where a module's may be in capitals. */
  readonly spelling?: string;
  /** Counts the name. Negative means at least that many. */
  readonly arity: number;
  readonly flags: readonly string[];
  /** Those of Redis's ACL, such as `@read`. The bundled list has none. */
  readonly categories?: readonly string[];
  /** Hints for proxies, such as `request_policy:all_shards`. */
  readonly tips?: readonly string[];
  /** Null when the command has keys that no spec describes. */
  readonly keySpecs: readonly KeySpec[] | null;
  readonly subcommands: readonly CommandEntry[];
}
