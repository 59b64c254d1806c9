// Splits an inline command into words, by the quoting rules of Redis.

import { ProtocolError } from './bytes.js';

const BLANKS = /[ \t\n\v\f\r]*/y;
/** Matches one word: unquoted text, then at most one quoted part, which must end the word. */
const WORD = /([^ \t\r\n"']*)(?:"((?:[^"\\]|\\.)*)"|'((?:\\'|[^'\\]|\\(?!'))*)')?/sy;
const ESCAPES: Readonly<Record<string, string>> = { n: '\n', r: '\r', t: '\t', b: '\b', a: '\x07' };

function unescape(text: string): string {
  return text.replace(/\\(?:x([0-9a-fA-F]{2})|(.))/gs, (_, hex?: string, letter?: string) =>
    hex === undefined ? (ESCAPES[letter!] ?? letter!) : String.fromCharCode(parseInt(hex, 16)),
  );
}

function matchAt(pattern: RegExp, text: string, at: number): RegExpExecArray {
  pattern.lastIndex = at;
  return pattern.exec(text)!;
}

export function splitInline(line: Buffer): Buffer[] {
  const text = line.toString('latin1');
  const words: Buffer[] = [];
  let at = matchAt(BLANKS, text, 0)[0].length;
  while (at < text.length) {
    const [whole, bare, doubleQuoted, singleQuoted] = matchAt(WORD, text, at);
    at += whole.length;
    const blanks = matchAt(BLANKS, text, at)[0].length;
    if (blanks === 0 && at < text.length) throw new ProtocolError('unbalanced quotes in request');
    at += blanks;
    const quoted = singleQuoted?.replaceAll("\\'", "'") ?? unescape(doubleQuoted ?? '');
    words.push(Buffer.from(bare! + quoted, 'latin1'));
  }
  return words;
}
