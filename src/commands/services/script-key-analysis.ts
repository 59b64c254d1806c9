// Reads a Lua script's source to find out whether it clearly uses only its declared keys, or may
// build other key names. It does no I/O.

import { LRUCache } from 'lru-cache';
import type { CommandTable } from '../spec/command-table.js';

const DECLARED = String.raw`KEYS\s*\[[^\][]*\]`;
const CALL = new RegExp(
  String.raw`^\s*\.\s*p?call\s*\(\s*(["'])(\w+)\1\s*(?:\)|,\s*(${DECLARED}|\w+)\s*[,)])`,
);
/** Matches what follows an expression when no operator or method call continues it. */
const STATEMENT_END = String.raw`(?:\s|--(?!\[)[^\n]*\n)*(?:$|;|(?!(?:or|and)\b)[A-Za-z_])`;
/**
 * Matches an assignment to KEYS, an index that is nested too deeply to tell from one, or any use of
 * `_G`.
 */
const ASSIGNMENT = new RegExp(
  String.raw`${DECLARED}(?:\s*,[^,=()\n]+)*\s*=(?!=)|KEYS\s*\[[^\]]*\[|\b_G\b`,
);
const HARMLESS = /^\s*\.\s*(log|LOG_\w+|sha1hex|(error|status)_reply|setresp|replicate_commands)\b/;

/** True when the variable `name` is assigned exactly once, and its value is a declared key. */
function standsForKey(name: string, script: string): boolean {
  const binding = new RegExp(String.raw`\blocal\s+${name}\s*=\s*${DECLARED}${STATEMENT_END}`);
  // Every way to bind a name puts it before `=` or `in`, or among a function's parameters.
  const bindings = new RegExp(
    String.raw`\b${name}\b(?:\s*,\s*[\w.]+)*\s*(?:=(?!=)|\bin\b)|\bfunction\b[^()]*\([^)]*\b${name}\b`,
    'g',
  );
  return binding.test(script) && script.match(bindings)!.length === 1;
}

/**
 * Returns false whenever there is doubt. That costs only time, since a reshard then moves more keys
 * before the script runs.
 */
export function usesOnlyDeclaredKeys(script: string, table: CommandTable): boolean {
  const isKeysChanged = /\bKEYS\b(?!\s*\[)/.test(script.replace(/#\s*KEYS|pairs\(KEYS\)/g, ''));
  if (isKeysChanged || ASSIGNMENT.test(script)) return false;
  const uses = script.split(/\b(?:redis|server)\b/).slice(1);
  return uses.every((rest) => {
    if (HARMLESS.test(rest)) return true;
    const [, , name, key] = CALL.exec(rest) ?? [];
    const command = table.commands.find(({ entry }) => entry.name === name?.toLowerCase());
    if (command === undefined || /^(select|move)$/.test(command.entry.name)) return false;
    if (key === undefined) return command.entry.name === 'time';
    // These commands can take several keys, so they pass only when they have a single argument.
    const isAlone =
      /^(del|unlink|exists)$/.test(command.entry.name) && CALL.exec(rest)![0].endsWith(')');
    if (command.keyIndex !== 1 && !isAlone) return false;
    return key.startsWith('KEYS') && key.endsWith(']') ? true : standsForKey(key, script);
  });
}

const MAX_SCRIPT_BYTES = 16 * 1024;
const REMEMBERED_SCRIPTS = 256;

/** Remembers the results of `usesOnlyDeclaredKeys` for one proxy, since they depend on its command table. */
export class ScriptKeyAnalysis {
  private readonly results = new LRUCache<string, boolean>({ max: REMEMBERED_SCRIPTS });

  /** A script that is too long to analyse counts as one that may use other keys. */
  usesOnlyDeclaredKeys(source: Buffer, table: CommandTable): boolean {
    if (source.length > MAX_SCRIPT_BYTES) return false;
    const script = source.toString('latin1');
    const result = this.results.get(script) ?? usesOnlyDeclaredKeys(script, table);
    this.results.set(script, result);
    return result;
  }
}
