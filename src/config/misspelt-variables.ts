// Finds KEELWAY_* variables that name no setting, but nearly do.

import { SETTING_NAMES } from './schema.js';
import { nearestWord } from './spelling.js';
import { variableFor, type Environment } from './variables.js';

const PREFIX = 'KEELWAY_';
const KNOWN = [...SETTING_NAMES, 'config'].map((it) => variableFor(it).slice(PREFIX.length));
/** Kubernetes sets these for a service called `keelway`, or `keelway-` and anything. */
const SERVICE_VARIABLE = /_(SERVICE_(HOST|PORT\w*)|PORT(_\d+_(TCP|UDP|SCTP)\w*)?)$/;

/** Gives a warning for each, without its value. `referred` are those that a config file uses. */
export function misspeltVariables(env: Environment, referred: ReadonlySet<string>): string[] {
  return Object.keys(env)
    .filter((name) => /^KEELWAY_[\w.-]+$/i.test(name) && env[name])
    .filter((name) => !referred.has(name) && !SERVICE_VARIABLE.test(name))
    .flatMap((name) => {
      // The prefix is left out, since a longer word is allowed more slips.
      const nearest = nearestWord(name.slice(PREFIX.length), KNOWN);
      if (nearest === undefined || name === PREFIX + nearest) return [];
      return [`${name} names no setting, and is ignored; did you mean ${PREFIX}${nearest}?`];
    });
}
