// Masks the credentials of URLs in text that is about to be printed or logged.

const MASK = '********';
/** Error messages show this in their examples of a URL. */
const EXAMPLE = 'user:password';

// These stop at a double quote and step over an escape, so a line of JSON stays valid.
const AFTER_SCHEME = /(?<=:\/\/)[^\s"\\]*(?:\\.[^\s"\\]*)*/g;
const QUERY_PASSWORD = /(?<=[?&](?:\w*password|pass|pwd|auth)=)(?:[^\s"'\\&]|\\.)+/gi;

/** Finds the credentials in a value as it was typed, which may be a list of URLs or lack a scheme. */
function credentialsIn(value: string): string[] {
  return value.split(/,(?=[^,@]*:\/\/)/).flatMap((item) => {
    const found = (/:\/\/(.+)@/s.exec(item) ?? /^[^\s/:@]*:(.+)@/s.exec(item))?.[1];
    if (found === undefined || found === EXAMPLE) return [];
    // A list is split at commas, so the end of a password may be shown as an item of its own.
    return [found, found.slice(found.lastIndexOf(',') + 1)].filter(Boolean);
  });
}

/** Masks all before the last `@`. A pattern that looked for it would start again at every `://`. */
function withoutCredentials(afterScheme: string): string {
  const end = afterScheme.lastIndexOf('@');
  if (end < 1 || afterScheme.slice(0, end) === EXAMPLE) return afterScheme;
  return MASK + afterScheme.slice(end);
}

/**
 * `typed` holds the values that the text may repeat. With them, a password is also found if it has
 * a space or a quote, or if its URL has no scheme.
 */
export function hidePasswords(text: string, typed: readonly string[] = []): string {
  let shown = text;
  for (const secret of typed.flatMap(credentialsIn).sort((a, b) => b.length - a.length)) {
    shown = shown.replaceAll(`${secret}@`, `${MASK}@`);
  }
  if (!shown.includes('://')) return shown;
  return shown.replace(AFTER_SCHEME, withoutCredentials).replace(QUERY_PASSWORD, MASK);
}
