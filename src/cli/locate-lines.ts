// Formats the line that `keelway locate` prints for a key.

import { isUtf8 } from 'node:buffer';
import { quote } from '../io/format-text.js';
import { jsonForTerminal } from '../operations/status/terminal-escape.js';

export function textLine(shard: string, key: Buffer): string {
  if (!isUtf8(key)) return `${shard}\t${quote(key, Infinity)}\n`;
  const text = key.toString();
  return `${shard}\t${/\p{Cc}/u.test(text) ? jsonForTerminal(text) : text}\n`;
}

/** JSON cannot hold bytes that are not UTF-8, so such a key is given in Base64. */
export function jsonLine(shard: string, key: Buffer): string {
  const name = isUtf8(key) ? { key: key.toString() } : { keyBase64: key.toString('base64') };
  return `${jsonForTerminal({ shard, ...name }, 0)}\n`;
}
