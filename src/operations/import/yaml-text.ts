// Writes YAML in which text from another file stays text, in values and in comments alike.

const WIDTH = 100;
const PLAIN = /^[\w/]([\w./:-]*[\w./-])?$/;
/** Other YAML readers, such as an editor's, would take these for something other than text. */
const LOOKS_TYPED = /^(null|true|false|yes|no|on|off|y|n|[\d_.:e+-]+|0[xo]\w+)$/i;
const IPV4_AND_PORT = /^\d+(\.\d+){3}:\d+$/;

/** Quotes text, with an escape for anything that a terminal or a YAML reader would act on. */
export function quoted(text: string): string {
  const escape = (unit: string): string => `\\u${unit.charCodeAt(0).toString(16).padStart(4, '0')}`;
  return JSON.stringify(text).replace(/[\p{C}\p{Zl}\p{Zp}]/gu, (it) =>
    it.split('').map(escape).join(''),
  );
}

/** Writes a value of a Keelway config, in which `${` would otherwise start a variable. */
export function scalar(text: string): string {
  const isPlain = IPV4_AND_PORT.test(text) || (PLAIN.test(text) && !LOOKS_TYPED.test(text));
  return isPlain ? text : quoted(text.replaceAll('${', () => '$${'));
}

/** Wraps a paragraph into comment lines. Text from another file must have been `quoted`. */
export function comment(paragraph: string): string[] {
  const lines: string[] = [];
  for (const word of paragraph.split(' ')) {
    const last = lines.at(-1);
    if (last === undefined || last.length + 1 + word.length > WIDTH) lines.push(`# ${word}`);
    else lines[lines.length - 1] = `${last} ${word}`;
  }
  return lines;
}
