// These fields are for settings that name a file. The file is read and checked during validation,
// so a reload with a bad file changes nothing.

import { createPrivateKey, X509Certificate } from 'node:crypto';
import { readFileSync } from 'node:fs';
import { getSystemErrorMap } from 'node:util';
import type { z } from 'zod';
import { decodeText } from './text-encoding.js';
import { trimmed } from './fields.js';
import { BadValue } from './problem.js';

/** Holds a file's path and text. Logging or serialising it shows only the path. */
export class LoadedFile {
  readonly #text: string;

  constructor(
    readonly path: string,
    text: string,
  ) {
    this.#text = text;
  }

  get text(): string {
    return this.#text;
  }

  toJSON(): string {
    return this.path;
  }
}

export function causeOfReadError(error: unknown): string {
  const { errno = 0, code = 'unknown error' } = error as NodeJS.ErrnoException;
  return getSystemErrorMap().get(errno)?.[1] ?? code;
}

/**
 * Reads and checks a file. No error repeats the path, because it may be the secret itself, put
 * there by mistake.
 */
function file(check: (text: string) => string): z.ZodType<LoadedFile> {
  return trimmed((path) => {
    let bytes: Buffer;
    try {
      bytes = readFileSync(path);
    } catch (error) {
      throw new BadValue(`cannot read the file: ${causeOfReadError(error)}`);
    }
    return new LoadedFile(path, check(decodeText(bytes)));
  });
}

function parsedBy(parse: (text: string) => unknown, what: string): (text: string) => string {
  return (text) => {
    try {
      parse(text);
    } catch {
      throw new BadValue(`the file does not hold ${what}`);
    }
    return text;
  };
}

export const passwordFile = file((text) => {
  // Editors and `echo` end a file with a line break.
  const password = text.replace(/[\r\n]+$/, '');
  if (password === '') throw new BadValue('the file is empty');
  return password;
});

export const certificateFile = file(
  parsedBy((text) => new X509Certificate(text), 'a certificate in PEM form'),
);

export const keyFile = file(
  parsedBy(createPrivateKey, 'a private key in PEM form, without a passphrase'),
);

export function isKeyOf(certificate: LoadedFile, key: LoadedFile): boolean {
  return new X509Certificate(certificate.text).checkPrivateKey(createPrivateKey(key.text));
}
