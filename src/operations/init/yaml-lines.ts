// Writes values and comments for a config file, so that no text from a server can change its meaning.

import { escapeForTerminal } from '../status/terminal-escape.js';

const COMMENT_LINE = /\S.{0,95}(?= |$)|\S+/g;
/** Some YAML readers take these words for a boolean or for null. */
const RESERVED_WORD = /^(true|false|null|yes|no|on|off|y|n)$/i;

function yamlText(text: string): string {
  if (/^[a-z][\w.-]*$/i.test(text) && !RESERVED_WORD.test(text)) return text;
  // In a config file `${` starts a variable, and `$${` is its escape.
  return escapeForTerminal(JSON.stringify(text.replaceAll('${', () => '$${')));
}

/** Writes a value on one line. A key whose value is undefined is left out. */
export function yamlValue(value: unknown): string {
  if (typeof value === 'string') return yamlText(value);
  if (Array.isArray(value)) return `[${value.map(yamlValue).join(', ')}]`;
  if (typeof value !== 'object' || value === null) return JSON.stringify(value);
  return `{ ${yamlPairs(value).join(', ')} }`;
}

export function yamlPairs(mapping: object): string[] {
  return Object.entries(mapping)
    .filter(([, value]) => value !== undefined)
    .map(([key, value]) => `${yamlText(key)}: ${yamlValue(value)}`);
}

export function indented(lines: readonly string[]): string[] {
  return lines.map((line) => `  ${line}`);
}

export function comment(text: string): string[] {
  return (escapeForTerminal(text).match(COMMENT_LINE) ?? []).map((line) => `# ${line}`);
}
