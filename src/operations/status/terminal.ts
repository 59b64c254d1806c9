// Keeps names and servers' words from acting on a terminal.

const ACTIVE = /[\p{Cc}\p{Bidi_Control}\p{Zl}\p{Zp}]/gu;

export function inert(text: string): string {
  return text.replace(ACTIVE, (it) => `\\u${it.charCodeAt(0).toString(16).padStart(4, '0')}`);
}

/** It parses to the same value as JSON.stringify's, which lets some control characters through. */
export function inertJson(value: unknown, indent = 2): string {
  return JSON.stringify(value, null, indent).split('\n').map(inert).join('\n');
}
