// Tests config files as people write them, how variables and flags override them, and their errors.

import { describe, expect, it } from 'vitest';
import { displaySettings } from '../../src/config/display.js';
import { loadSettings } from '../../src/config/load.js';
import { ConfigError } from '../../src/config/problem.js';
import { SETTING_NAMES } from '../../src/config/schema.js';
import { variableFor, type Environment } from '../../src/config/variables.js';
import { scratchFile } from '../support/scratch-file.js';

const FLEET = 'sentinels: [s]\nshards: [a]\n';
const CLEAN = `sentinels:
  - s1:26379
  - s2:26379
shards:
  - a
  - name: b
    address: h:6379
reads:
  onMiss: nil
`;

const load = (content: string | Buffer, env: Environment = {}) =>
  loadSettings({ config: scratchFile(content) }, env);

function errorOf(action: () => unknown): string {
  try {
    action();
  } catch (error) {
    if (error instanceof ConfigError) return error.message;
    throw error;
  }
  throw new Error('the settings were accepted');
}

describe('a config file', () => {
  it.each<[string, string | Buffer]>([
    ['a byte-order mark', `\ufeff${CLEAN}`],
    ['CRLF', CLEAN.replaceAll('\n', '\r\n')],
    ['UTF-16', Buffer.from(`\ufeff${CLEAN}`, 'utf16le')],
    ['big-endian UTF-16', Buffer.from(`\ufeff${CLEAN}`, 'utf16le').swap16()],
    ['UTF-16 without a mark', Buffer.from(CLEAN, 'utf16le')],
    ['a comment in a legacy code page', Buffer.from(`# café\n${CLEAN}`, 'latin1')],
    ['capital letters', CLEAN.replace('onMiss: nil', 'ONMISS: Nil').replace('name', 'Name')],
    ['snake case', CLEAN.replace('onMiss', 'on_miss')],
    ['a dotted key', CLEAN.replace('reads:\n  ', 'reads.')],
    ['a list typed with commas', CLEAN.replace(/\n.*s1:26379\n {2}-/, ' s1:26379,')],
    ['no ports', CLEAN.replace(/:\d+/g, '')],
    ['URLs', CLEAN.replace(/\w+:\d+/g, 'redis://$&/')],
    ['empty sections', `${CLEAN}backend:\nlog: ~\n`],
    [
      'JSON indented with tabs',
      JSON.stringify(
        { sentinels: ['s1', 's2'], shards: ['a', 'b=h'], reads: { onMiss: 'nil' } },
        null,
        '\t',
      ),
    ],
  ])('means the same with %s', (_, content) => {
    expect(load(content)).toEqual(load(CLEAN));
  });

  it.each(['007123', '1e3', '0x1F', '1.10', 'no', '12345678901234567890'])(
    'keeps the exact text of the name and password %s',
    (text) => {
      const settings = load(`sentinels: s\nshards: [${text}]\nauth:\n  password: ${text}\n`);
      expect([settings.shards[0]?.name, settings.auth.password]).toEqual([text, text]);
    },
  );

  it("takes a variable's text as it is, and only in values", () => {
    const env = { P: ' a: #"${B}" $& ', S: 'x, y' };
    const settings = load(
      '# ${UNSET}\nsentinels: ${S}\nshards: a\nlisten: ${PORT:-7000}\n' +
        'backend:\n  password: ${P}\nauth:\n  password: a$b$${c}\n',
      env,
    );
    expect(settings).toMatchObject({
      listen: { port: 7000 },
      sentinels: [{ host: 'x' }, { host: 'y' }],
      backend: { password: env.P },
      auth: { password: 'a$b${c}' },
    });
  });

  it.each<[string | Buffer, RegExp]>([
    [`${FLEET}reads:\n  form: master`, /:4: reads\.form: unknown setting; did you mean from\?/],
    [`${FLEET}placment: slots`, /:3: .*did you mean placement\?/],
    ['shards:\n  - name: a\n    wieght: 2', /:3: .*did you mean weight\?/],
    ['shards: a\nSentinels:\n  - s\n  - t:99999', /:4: sentinels\[1\]: port 99999 is not/],
    ['sentinels: s\nshards:\n  - a\n  - b\n  - a', /:5: .*"a" is listed twice/],
    [`${FLEET}reads:\n\tfrom: master`, /:4: a tab/],
    [`${FLEET}reads:\n\u00a0\u00a0from: master`, /:4: a no-break space/],
    [`${FLEET}auth:\n  password: \${NOPE}`, /:4: auth\.password: the variable NOPE is not set/],
    [`${FLEET}auth: {password: \${P}}`, /:3: .*a variable needs quotes/],
    [`${FLEET}listen: [::1]:6380`, /:3: an IPv6 address needs quotes/],
    [`${FLEET}shards: [b]`, /:3: this key is set twice/],
    [`${FLEET}---\nlisten: 7000`, /:3: a second YAML document/],
    [`${FLEET}placement:`, /:3: placement: is empty/],
    ['shards:\n  - name: a\n    weight:', /:3: .*weight: is empty/],
    [`${FLEET}listen:\u00a07000`, /:3: a no-break space/],
    [`${FLEET}listen: "7000\nlog:\n  level: info\n`, /:3: a quote is not closed/],
    ['shards: &x [*x]', /:1: .*alias/],
    [Buffer.from(`${FLEET}auth:\n  password: café`, 'latin1'), /:4: .*save the file as UTF-8/],
    ['', /: shards: none given/],
  ])('is refused with its name, the line and the cause: %j', (content, expected) => {
    expect(errorOf(() => load(content))).toMatch(new RegExp(`keelway\\.yaml${expected.source}`));
  });

  it('is named when it cannot be read', () => {
    const config = `${scratchFile('')}.missing`;
    expect(errorOf(() => loadSettings({ config }, {}))).toContain(`${config}: cannot read`);
  });
});

describe('variables and flags', () => {
  it('beat the file, and flags beat variables', () => {
    const env = {
      KEELWAY_CONFIG: scratchFile(`${FLEET}listen: 1\nreads: {from: master, maxLagMs: "\${X}"}`),
      KEELWAY_LISTEN: '2',
      KEELWAY_READS_MAX_LAG_MS: '5',
    };
    expect(loadSettings({ listen: '3' }, env)).toMatchObject({
      listen: { port: 3 },
      reads: { from: 'master', maxLagMs: 5 },
    });
  });

  it.each(SETTING_NAMES)('reach %s', (name) => {
    const env = { [variableFor(name)]: '1 1' };
    if (name.endsWith('password') || name === 'reads.zone')
      expect(load(FLEET, env)).toHaveProperty(name, '1 1');
    else if (name === 'cache.prefixes') expect(load(FLEET, env)).toHaveProperty(name, ['1 1']);
    else expect(errorOf(() => load(FLEET, env))).toContain(`${variableFor(name)}: ${name}`);
  });

  it('can give weights and IPv6 addresses', () => {
    const env = {
      KEELWAY_SHARDS: '[a, {name: 007, weight: 2}]',
      KEELWAY_SENTINELS: '[::1]:1,[::2]',
    };
    expect(loadSettings({}, env)).toMatchObject({
      shards: [{ name: 'a' }, { name: '007', weight: 2 }],
      sentinels: [{ host: '::1', port: 1 }, { host: '::2' }],
    });
  });

  it('ignore empty variables and those that Kubernetes injects', () => {
    const env = { KEELWAY_PORT: 'tcp://10.0.0.1:6380', KEELWAY_LISTEN: '', KEELWAY_CONFIG: '' };
    expect(load(FLEET, env)).toEqual(load(FLEET));
  });

  it('are named in place of the file when they are at fault', () => {
    const flags = { config: scratchFile(FLEET), sentinel: 's:x' };
    expect(errorOf(() => loadSettings(flags, {}))).toMatch(/^--sentinel: sentinels\[0\]: the port/);
  });
});

describe('a secret', () => {
  it('is masked in the displayed settings', () => {
    const shown = displaySettings(
      load('sentinels: redis://:hunter2@s\nshards: a=redis://:hunter2@h\nauth.password: hunter2'),
    );
    expect(shown).not.toContain('hunter2');
    expect(shown.match(/"password": "\*+"/g)).toHaveLength(3);
  });

  it.each([
    ...['*', '!', '&', '#', '@', '"', '"\\q', '[', '{', '|', 'a: ', '${'].map(
      (start) => `${FLEET}backend:\n  password: ${start}hunter2`,
    ),
    `${FLEET}auth:\n  password: “hunter2”`,
    `${FLEET}auth: hunter2`,
    `${FLEET}auth: {password:hunter2}`,
    `${FLEET}auth: {password: a,hunter2}`,
    `${FLEET}auth: {pasword: hunter2}`,
    `${FLEET}backend:\n  db: 0\n    password:hunter2`,
    `${FLEET}listen: redis://:hunter2@localhost`,
    'shards: a\nsentinels: redix://:hunter2@s',
    'shards: a\nsentinels: redis://:hunter2@s:99999',
    'shards: a\nsentinels: redis://app:hunter2,x@s',
    'shards: a\nsentinels: redis://:hunter2%@s',
    'shards: a\nsentinels: redis://s?password=hunter2',
    'shards: a\nsentinels: s:26379,password=hunter2',
    'sentinels: s\nshards: redis://:hunter2@h',
    'shards: [{name: a, address: "redis://:a", hunter2@h}]',
    'hunter2',
  ])('stays out of the error for %j', (content) => {
    expect(errorOf(() => load(content))).not.toContain('hunter2');
  });
});
