// Escapes control characters, so that a name or a server's message cannot act on a terminal.

const CONTROL_CHARACTERS = /[\p{Cc}\p{Bidi_Control}\p{Zl}\p{Zp}]/gu;

export function escapeForTerminal(text: string): string {
  return text.replace(
    CONTROL_CHARACTERS,
    (it) => `\\u${it.charCodeAt(0).toString(16).padStart(4, '0')}`,
  );
}

/**
 * JSON.stringify leaves some control characters as they are. This escapes them, and keeps the
 * value.
 */
export function jsonForTerminal(value: unknown, indent = 2): string {
  return JSON.stringify(value, null, indent).split('\n').map(escapeForTerminal).join('\n');
}
