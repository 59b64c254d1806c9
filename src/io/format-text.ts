// Formats counts, sizes, durations and keys for operators to read.

export function count(value: number, noun = ''): string {
  const text = String(Math.round(value)).replace(/\B(?=(\d{3})+$)/g, ',');
  return noun === '' ? text : `${text} ${noun}${value === 1 ? '' : 's'}`;
}

export function size(bytes: number): string {
  const power = Math.min(Math.floor(Math.log2(Math.max(bytes, 1)) / 10), 4);
  const unit = ['B', 'KiB', 'MiB', 'GiB', 'TiB'][power]!;
  return `${(bytes / 1024 ** power).toFixed(power === 0 ? 0 : 1)} ${unit}`;
}

export function duration(ms: number): string {
  const seconds = Math.round(ms / 1000);
  if (seconds < 100) return `${seconds < 10 ? (ms / 1000).toFixed(1) : seconds} s`;
  const minutes = Math.round(seconds / 60);
  return minutes < 100 ? `${minutes} min` : `${(minutes / 60).toFixed(1)} h`;
}

const SHOWN_BYTES = 120;

/**
 * Quotes a key in the syntax that redis-cli accepts, and cuts a long one short. Control bytes are
 * escaped, so that no key can send commands to a terminal.
 */
export function quote(key: Buffer, shownBytes = SHOWN_BYTES): string {
  const escape = (character: string): string =>
    /["\\]/.test(character)
      ? `\\${character}`
      : `\\x${character.charCodeAt(0).toString(16).padStart(2, '0')}`;
  const text = key.toString('latin1', 0, shownBytes).replace(/[^ !#-[\]-~]/g, escape);
  return `"${text}"${key.length > shownBytes ? '…' : ''}`;
}

/**
 * Shows a key as text if it is valid UTF-8. Other bytes are escaped, and so are characters that are
 * invisible or that would reverse the direction of the line.
 */
export function readableKey(key: Buffer): string {
  const hex = (text: string, encoding: BufferEncoding): string =>
    Buffer.from(text, encoding).toString('hex').replace(/../g, '\\x$&');
  const decoded = key.toString();
  return decoded.includes('\ufffd')
    ? key.toString('latin1').replace(/[^ -~]/g, (byte) => hex(byte, 'latin1'))
    : decoded.replace(/\p{C}/gu, (character) => hex(character, 'utf8'));
}
