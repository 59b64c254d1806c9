// Describes what is wrong with a configuration, and where.

import { hidePasswords } from '../io/hide-passwords.js';

/** The keys and list positions that lead to a value, such as `['shards', 1, 'weight']`. */
export type Path = readonly (string | number)[];

export interface Problem {
  readonly path: Path;
  /** What is wrong. This text never holds a secret. */
  readonly cause: string;
  /** The `file:line`, variable or flag that gave the value. */
  readonly origin?: string;
  /**
   * A key under `path` that helps to find the line. It is not shown, because it may be part of a
   * secret.
   */
  readonly strayKey?: string;
}

/** Reports invalid settings. Its message has one line for each problem. */
export class ConfigError extends Error {
  override readonly name = 'ConfigError';

  constructor(readonly problems: readonly Problem[]) {
    super(problems.map(formatProblem).join('\n'));
  }
}

/** A field throws this to refuse a value. The caller adds the setting's name and origin. */
export class BadValue extends Error {}

export function formatProblem({ origin, path, cause }: Problem): string {
  const setting = path
    .map((step, i) => (typeof step === 'number' ? `[${step}]` : i === 0 ? step : `.${step}`))
    .join('');
  // The origin may be a URL that was given as the config file's path.
  return hidePasswords([origin, setting, cause].filter(Boolean).join(': '), [origin ?? '']);
}
