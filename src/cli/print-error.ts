// Prints a subcommand's errors and warnings on stderr, without any password that was typed.

import { hidePasswords } from '../io/hide-passwords.js';

export function withoutPasswords(text: string): string {
  const variables = Object.entries(process.env).flatMap(([name, value = '']) =>
    name.startsWith('KEELWAY_') ? value : [],
  );
  return hidePasswords(text, [...process.argv.slice(2), ...variables]);
}

export function printError(error: unknown): void {
  const message = error instanceof Error ? error.message : String(error);
  console.error(withoutPasswords(message).replace(/^/gm, 'error: '));
}

export function printWarning(warning: string): void {
  console.error(`warning: ${withoutPasswords(warning)}`);
}

/** Commander repeats an unknown `--flag=value` or `-fvalue` whole, and the value may be a password. */
export function writeUsageError(text: string, write: (text: string) => void): void {
  write(
    withoutPasswords(text)
      .replace(/(unknown option '[^=]*)=.*'/s, "$1'")
      .replace(/(unknown option '-[apu]).+'/s, "$1'"),
  );
}
