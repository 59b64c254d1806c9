// Turns a config file's bytes into text, whichever editor saved them.

/**
 * The decoder puts this in place of invalid bytes. It is allowed in a comment, but not in a value.
 */
export const UNDECODABLE = '\ufffd';

export function decodeText(bytes: Buffer): string {
  return new TextDecoder(encodingOf(bytes)).decode(bytes).replace(/\r+\n|\r/g, '\n');
}

/**
 * Detects UTF-16 by its byte-order mark or, as YAML does, by the zero byte in a first ASCII
 * character.
 */
function encodingOf([first, second]: Buffer): string {
  if ((first === 0xfe && second === 0xff) || first === 0) return 'utf-16be';
  if ((first === 0xff && second === 0xfe) || second === 0) return 'utf-16le';
  return 'utf-8';
}
