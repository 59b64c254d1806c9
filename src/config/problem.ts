// What is wrong with a configuration, and where.

/** The keys and list positions that lead to a value, such as `['shards', 1, 'weight']`. */
export type Path = readonly (string | number)[];

export interface Problem {
  readonly path: Path;
  /** Never holds a secret. */
  readonly cause: string;
  /** The `file:line`, variable or flag that gave the value. */
  readonly origin?: string;
  /** A key under `path` that locates the problem but is not shown, as it may be part of a secret. */
  readonly strayKey?: string;
}

/** Its message has one line per problem. */
export class ConfigError extends Error {
  override readonly name = 'ConfigError';

  constructor(readonly problems: readonly Problem[]) {
    super(problems.map(formatProblem).join('\n'));
  }
}

/** Thrown by code that reads one value and does not know where it came from. */
export class BadValue extends Error {}

export function formatProblem({ origin, path, cause }: Problem): string {
  const setting = path
    .map((step, i) => (typeof step === 'number' ? `[${step}]` : i === 0 ? step : `.${step}`))
    .join('');
  return [origin, setting, cause].filter(Boolean).join(': ');
}
