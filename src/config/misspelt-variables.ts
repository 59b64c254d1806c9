// Finds KEELWAY_* variables that look like a misspelling of a setting's variable.

import { SETTING_NAMES } from './schema.js';
import { nearestWord } from './spelling.js';
import { variableFor, type Environment } from './variables.js';

const PREFIX = 'KEELWAY_';
const KNOWN = [...SETTING_NAMES, 'config'].map((it) => variableFor(it).slice(PREFIX.length));
/**
 * Kubernetes sets such variables for a service whose name is `keelway` or starts with `keelway-`.
 */
const SERVICE_VARIABLE = /_(SERVICE_(HOST|PORT\w*)|PORT(_\d+_(TCP|UDP|SCTP)\w*)?)$/;

/**
 * Returns a warning for each misspelt variable, without its value. The variables in `referred` are
 * skipped, because a config file uses them.
 */
export function misspeltVariables(env: Environment, referred: ReadonlySet<string>): string[] {
  return Object.keys(env)
    .filter((name) => /^KEELWAY_[\w.-]+$/i.test(name) && env[name])
    .filter((name) => !referred.has(name) && !SERVICE_VARIABLE.test(name))
    .flatMap((name) => {
      // The prefix is left out of the comparison, because a longer word is allowed more typos.
      const nearest = nearestWord(name.slice(PREFIX.length), KNOWN);
      if (nearest === undefined || name === PREFIX + nearest) return [];
      return [`${name} names no setting, and is ignored; did you mean ${PREFIX}${nearest}?`];
    });
}
