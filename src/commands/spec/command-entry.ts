// The types that describe one command, as given by a server's COMMAND reply or by the bundled list.

export type KeySearch =
  | { readonly kind: 'index'; readonly index: number }
  | { readonly kind: 'keyword'; readonly keyword: string; readonly from: number };

export type KeyRun =
  /**
   * `last` counts from the first key, or from the end of the arguments if it is negative. A `limit`
   * of 2 means that only half of the remaining arguments are keys.
   */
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
  /** The command's name in lower case. A subcommand's name has the form `object|encoding`. */
  readonly name: string;
  /** The name as the server spells it in its errors. A module's command may be in capitals. */
  readonly spelling?: string;
  /** The number of arguments, including the name. A negative number means at least that many. */
  readonly arity: number;
  readonly flags: readonly string[];
  /** The command's ACL categories, such as `@read`. The bundled list has none. */
  readonly categories?: readonly string[];
  /** True for a command of a listener's mode that every user starts with. */
  readonly isBaseline?: boolean;
  /** Redis's command tips, such as `request_policy:all_shards`. */
  readonly tips?: readonly string[];
  /** Where the command's keys are, or null if it has keys that no key spec describes. */
  readonly keySpecs: readonly KeySpec[] | null;
  readonly subcommands: readonly CommandEntry[];
}
