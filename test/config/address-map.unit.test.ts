// Tests how `addressMap` may be written, and what it maps an address to.

import { describe, expect, it } from 'vitest';
import { displaySettings } from '../../src/config/display.js';
import { loadSettings } from '../../src/config/load.js';
import { parseSettings } from '../../src/config/parse.js';
import { reachableAddress } from '../../src/io/address-map.js';
import { formatAddress } from '../../src/io/address.js';
import { checkSettings } from '../../src/operations/reshard/next-step.js';
import { scratchFile } from '../support/scratch-file.js';

const FLEET = { sentinels: ['s'], shards: ['a'] };
const settingsWith = (addressMap: unknown) => parseSettings({ ...FLEET, addressMap });

describe('addressMap', () => {
  it.each([
    ['10.0.0.1', 6379, '127.0.0.1:7001'],
    ['10.0.0.1', 6380, 'gateway:6380'],
    ['10.0.0.2', 6379, 'gateway:6379'],
    ['10.0.0.2', 6380, '10.0.0.2:6380'],
    ['redis-A', 1, '[::1]:1'],
    ['fd00::7', 6379, '[::1]:7002'],
  ])('sends %s port %i to %s', (host, port, expected) => {
    const { addressMap } = settingsWith({
      '10.0.0.1': 'gateway',
      '10.0.0.1:6379': '127.0.0.1:7001',
      '10.0.0.2:6379': 'gateway',
      gateway: 'never-reached',
      'Redis-a': '[::1]',
      '[FD00:0::7]:6379': '[::1]:7002',
    });
    expect(formatAddress(reachableAddress({ host, port }, addressMap))).toBe(expected);
  });

  it.each(['a:1=b:2, [::1]=c', '{a:1: b:2, "[::1]": c}'])(
    'is read from the variable %s, and shown once',
    (text) => {
      const settings = loadSettings({ cluster: 'a' }, { KEELWAY_ADDRESS_MAP: text });
      const shown = displaySettings(settings);
      expect(JSON.parse(shown).addressMap).toEqual({ 'a:1': 'b:2', '[::1]': 'c' });
      expect(shown.match(/addressMap/g)).toHaveLength(1);
    },
  );

  it.each([
    [['a', 'b'], 'must be lines of "announced: reachable"'],
    ['a:1', 'must be lines of "announced: reachable"'],
    [{ a: 'b:1' }, 'addressMap.a: a host alone keeps its port'],
    [{ 'a:1': null }, 'addressMap.a:1: the reachable address is not valid'],
    [{ 'a:1': '7001' }, 'needs a valid host name'],
    [{ 'a:0': 'b:1' }, 'port 0 is not a number from 1 to 65535'],
    [{ '::1': 'b' }, 'write IPv6 as "[::1]:6379" or "[::1]"'],
    [{ '10.0.0.0/8': 'b' }, 'not a URL or a subnet'],
    ['a=b, A=c', 'addressMap.A: is mapped twice'],
  ])('refuses %j', (value, cause) => {
    expect(() => settingsWith(value)).toThrow(cause);
  });

  it("gives a bad entry's line, and repeats no password", () => {
    const config = scratchFile(
      'cluster: a\naddressMap:\n  redis://u:hunter2@a: b\n  c: redis://u:hunter2@d\n',
    );
    const load = () => loadSettings({ config }, {});
    expect(load).toThrow(/entry 1 is not valid.*\n.*:4: addressMap\.c: /);
    expect(load).not.toThrow('hunter2');
  });

  it('lets a reshard drop an entry, but not bring one that running proxies lack', () => {
    const [fewer, more] = [settingsWith('a=b'), settingsWith('a=b, c=d')];
    expect(() => checkSettings(more, fewer)).not.toThrow();
    expect(() => checkSettings(fewer, more)).toThrow('differs between the two files for c');
  });
});
