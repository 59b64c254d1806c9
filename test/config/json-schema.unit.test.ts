// The JSON Schema is current, and agrees with the validator.

import { readdirSync, readFileSync } from 'node:fs';
import Ajv from 'ajv';
import { describe, expect, it } from 'vitest';
import { parse } from 'yaml';
import { loadSettings } from '../../src/config/load.js';
import { ConfigError } from '../../src/config/problem.js';
import { generateJsonSchema, SCHEMA_FILE } from '../tools/generate/json-schema.js';
import { scratchFile } from '../support/scratch-file.js';

const EXAMPLES = new URL('.', SCHEMA_FILE);
const FLEET = 'sentinels: [s]\nshards: [a]\n';
const committed = JSON.parse(readFileSync(SCHEMA_FILE, 'utf8')) as object;
const validate = new Ajv().compile(committed);

function errorsIn(text: string): unknown[] {
  return validate(parse(text)) ? [] : validate.errors!;
}

function load(text: string): unknown {
  return loadSettings({ config: scratchFile(text) }, { N: '5', FROM: 'master' });
}

describe('the JSON Schema', () => {
  it('is what `npm run schema` would write', () => {
    expect(committed).toEqual(generateJsonSchema());
  });

  it.each(readdirSync(EXAMPLES).filter((name) => name.endsWith('.yaml')))(
    'is named by %s, and accepts it',
    (name) => {
      const text = readFileSync(new URL(name, EXAMPLES), 'utf8');
      expect(text).toMatch(/^# yaml-language-server: \$schema=keelway\.schema\.json\n/);
      expect(errorsIn(text)).toEqual([]);
    },
  );

  it.each([
    ...[
      '$schema: keelway.schema.json',
      'listen: 7000',
      'reads:',
      'reads.from: master',
      'reads: {from: "${FROM}", maxLagMs: "${N}"}',
      'failover: {hold_ms: 30_000, INSPECT-BACKLOG: off}',
      'failover: {holdMs: 30s}',
      'reads: {maxLagMs: 1.5 m}',
      'hashTags: ${TAGS:-yes}',
      'placement: Ketama',
      'addressMap: {"10.0.0.1:6379": "127.0.0.1:7001", redis-a: localhost}',
      'addressMap: a=b, c:1=d:2',
      'limits: {replyBytes: 64mb, requestBytes: 1.5 GiB, inlineBytes: 4096}',
      'backend: {password: 007123}',
      'backend: {password: ""}',
      'commands: {deny: "keys, flushall", allow: }',
      'auth: {users: {Name: a, password: b, keys: "a:*"}}',
    ].map((line) => FLEET + line),
    'sentinels: s, t\nshards: [0, b=h:1, {name: c, weight: 2}]',
    'cluster: h:7000',
  ])('accepts %j, as the validator does', (text) => {
    expect(() => load(text)).not.toThrow();
    expect(errorsIn(text)).toEqual([]);
  });

  it.each([
    ...[
      'shard: a',
      'reads: master',
      'reads: {form: master}',
      'placement: random',
      'addressMap: [a, b]',
      'addressMap: {a: }',
      'placement:',
      'hashTags: maybe',
      'failover: {holdMs: -1}',
      'failover: {hold_ms: 30 apples}',
      'limits: {replyBytes: 64 apples}',
      'limits: {replyBytes: 64}',
      'auth: {password: ""}',
      'auth: {users: [reports]}',
    ].map((line) => FLEET + line),
    'sentinels: [s]\nshards: [{weight: 2}]',
    'sentinels: [s]\nshards: [{name: a, weight: -1}]',
    'sentinels: [s]\nshards: [{name: a, wieght: 2}]',
  ])('refuses %j, as the validator does', (text) => {
    expect(() => load(text)).toThrow(ConfigError);
    expect(errorsIn(text)).not.toEqual([]);
  });
});
