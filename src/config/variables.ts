// Names each setting's environment variable, and expands `${VAR}` in a config file's values.

import { isMapping } from './fields.js';
import type { Path, Problem } from './problem.js';

export type Environment = Readonly<Record<string, string | undefined>>;

const REFERENCE = /\$\$\{|\$\{(?:([A-Za-z_]\w*)(?::-([^{}]*))?\})?/g;

/** Returns a setting's variable, such as `KEELWAY_READS_MAX_LAG_MS` for `reads.maxLagMs`. */
export function variableFor(setting: string): string {
  return `KEELWAY_${setting.replace(/\.|(?=[A-Z])/g, '_').toUpperCase()}`;
}

/** Returns the names of the variables that a parsed value refers to. */
export function referencesIn(value: unknown): string[] {
  if (Array.isArray(value) || isMapping(value)) return Object.values(value).flatMap(referencesIn);
  if (typeof value !== 'string') return [];
  return [...value.matchAll(REFERENCE)].flatMap(([, name]) => name ?? []);
}

/**
 * Replaces `${VAR}`, `${VAR:-default}` and the escape `$${` throughout a parsed value. Doing so
 * after parsing means that a variable's text needs no YAML quoting.
 */
export function expandVariables(
  value: unknown,
  path: Path,
  env: Environment,
  report: (problem: Problem) => void,
): unknown {
  const expand = (child: unknown, step: string | number): unknown =>
    expandVariables(child, [...path, step], env, report);
  if (Array.isArray(value)) return value.map(expand);
  if (isMapping(value)) {
    return Object.fromEntries(Object.entries(value).map(([k, child]) => [k, expand(child, k)]));
  }
  if (typeof value !== 'string') return value;
  return value.replace(REFERENCE, (match, name?: string, fallback?: string) => {
    if (match === '$${') return '${';
    if (name === undefined) {
      report({ path, cause: 'a variable is written ${NAME}; for a plain ${, write $${' });
      return '';
    }
    const text = Object.hasOwn(env, name) ? env[name] : undefined;
    if (fallback !== undefined) return text || fallback;
    if (text === undefined) report({ path, cause: `the variable ${name} is not set` });
    return text ?? '';
  });
}
