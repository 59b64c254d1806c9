// Tests the forms that the settings for users, TLS and limits may take, and their errors.

import { afterAll, expect, it } from 'vitest';
import { loadSettings } from '../../src/config/load.js';
import { Authority } from '../support/certificate-authority.js';
import { scratchFile } from '../support/scratch-file.js';

const authority = new Authority();
const { certFile, keyFile } = authority.issue();
const other = authority.issue();
afterAll(() => authority.remove());

/** The file has one line before `text`, so errors count `text` from line 2. */
const load = (text: string) =>
  loadSettings({ config: scratchFile(`shards: [a=h]\n${text}\n`) }, {});
const user = (...lines: string[]) => `auth:\n  users:\n    - ${lines.join('\n      ')}`;
const app = (line: string) => user('name: app', 'password: hush', line);

it.each<[string, string, number, RegExp]>([
  ['a misspelt key of a user', app('comands: [get]'), 6, /did you mean commands/],
  ['a misspelt category', app("commands: ['@raed']"), 6, /did you mean @read/],
  ['a category without quotes', app('commands: [@read]'), 6, /quote/],
  ['a pattern without quotes', app('keys: *'), 6, /quote/],
  ["an ACL rule's ~", app("keys: ['~a:*']"), 6, /without the ~/],
  ['a user without a password', user('name: app'), 4, /password or a passwordFile/],
  ['a user without a name', user('password: hush'), 4, /name/],
  ['a user as text', user('app:hush'), 4, /must be a mapping/],
  ['a repeated user', app('\n    - { name: app, password: hush }'), 7, /listed twice/],
  ['an unset variable', user('name: app', 'password: ${NONE}'), 5, /NONE/],
  ['a password as a file name', 'auth:\n  passwordFile: hush', 3, /no such file/],
  [
    'both forms of a password',
    `auth:\n  passwordFile: ${certFile}\n  password: hush`,
    3,
    /password/,
  ],
  ['a certificate without a key', `tls:\n  certFile: ${certFile}`, 3, /needs tls.keyFile/],
  ['a key as a certificate', `backend:\n  caFile: ${keyFile}`, 3, /not hold a certificate/],
  ['a certificate as a key', `tls:\n  keyFile: ${certFile}`, 3, /not hold a private key/],
  [
    "another certificate's key",
    `tls:\n  certFile: ${certFile}\n  keyFile: ${other.keyFile}`,
    4,
    /not the key of tls.certFile/,
  ],
  ['client authorities alone', `tls:\n  clientCaFile: ${certFile}`, 3, /needs tls.certFile/],
  ['a mode that is not octal', 'listen: k.sock\nsocketMode: 680', 3, /octal/],
  ['a mode for a TCP port', 'socketMode: 660', 2, /Unix socket/],
  ['an unknown unit', 'limits:\n  requestBytes: 3 pints', 3, /mb/],
  ['a limit of none', 'limits:\n  clients: 0', 3, /from 1/],
  ['a negative time', 'shutdown:\n  timeoutMs: -1', 3, /from 0/],
])('gives the file, line and cause for %s', (_, text, line, cause) => {
  expect(() => load(text)).toThrow(new RegExp(`keelway\\.yaml:${line}: .*${cause.source}`));
  expect(() => load(text)).not.toThrow(/hush/);
});

it.each<[string, string | Buffer]>([
  ['no line break', '007123'],
  ['CRLF', '007123\r\n'],
  ['a byte-order mark', '\ufeff007123\n'],
  ['UTF-16', Buffer.from('\ufeff007123\r\n', 'utf16le')],
])('reads a password file with %s', (_, content) => {
  expect(load(`backend.passwordFile: ${scratchFile(content)}`).backend.password).toBe('007123');
});

it('refuses an empty password file', () => {
  expect(() => load(`auth.passwordFile: ${scratchFile('\n')}`)).toThrow(/:2: .*empty/);
});

it('reads a user as people type one', () => {
  const text = user('Name: 007', 'PASSWORD: 007123', 'commands: GET, +@Read', 'keys: a:*, B:*');
  expect(load(text).auth.users).toMatchObject([
    { name: '007', password: '007123', commands: ['get', '@read'], keys: ['a:*', 'B:*'] },
  ]);
});

it.each(['33554432', '32mb', '32 MB', '32768kb'])('reads the size %s', (size) => {
  expect(load(`limits.requestBytes: ${size}`).limits.requestBytes).toBe(32 * 2 ** 20);
});

it('turns TLS on for a rediss:// URL', () => {
  const file = scratchFile('sentinels: [rediss://s]\nshards: [a=rediss://h]\n');
  const { backend, sentinel } = loadSettings({ config: file }, {});
  expect([backend.tls, sentinel.tls]).toEqual([true, true]);
});
