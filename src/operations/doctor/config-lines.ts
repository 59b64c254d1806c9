// Writes the lines that doctor suggests for a config file. No I/O.

import type { Pin } from '../../placement/pins.js';

/**
 * True if a prefix means the same in a config file. Bytes that are not UTF-8 cannot be written
 * there, and `$` may start a variable.
 */
export function canBeWritten(prefix: string): boolean {
  return /^[^\p{C}$\ufffd]+$/u.test(prefix);
}

export function yamlText(text: string): string {
  const isPlain = /^[a-z][\w.-]*$/i.test(text) && !/^(true|false|null)$/i.test(text);
  return isPlain ? text : JSON.stringify(text);
}

export function pinLines({ db, prefix, shard }: Pin): string[] {
  const held = db === undefined ? `prefix: ${JSON.stringify(prefix)}` : `db: ${db}`;
  return ['pins:', `  - { ${held}, shard: ${yamlText(shard)} }`];
}
