// Pins twemproxy's hashes and placements to fixed results, which need no twemproxy to check.

import { createHash } from 'node:crypto';
import { readFileSync } from 'node:fs';
import { expect, it } from 'vitest';
import { TagSyntax, withHashTags } from '../../src/placement/hash-tag.js';
import { md5Word } from '../../src/placement/hashes/md5.js';
import { createPlacement, HASH_NAMES } from '../../src/placement/placement.js';
import { twemproxyHash } from '../../src/placement/twemproxy.js';
import { sampleKeys } from './sample-keys.js';

const [columns = [], ...rows] = readFileSync(
  new URL('twemproxy-hashes.tsv', import.meta.url),
  'utf8',
)
  .split(/\r?\n/)
  .filter((line) => line !== '' && !line.startsWith('#'))
  .map((line) => line.split('\t'));

it.each(HASH_NAMES)('hashes with %s as twemproxy does, wherever the key is in a buffer', (name) => {
  const hash = twemproxyHash(name);
  const results = rows.map(([hex]) => {
    const bytes = Buffer.from(`ff${hex}ffffffff`, 'hex');
    return hash(bytes, 1, bytes.length - 4);
  });
  expect(results).toEqual(rows.map((row) => parseInt(row[columns.indexOf(name)]!, 16)));
  expect(hash(Buffer.from('ab'), 1, 1)).toBe(0);
});

it("computes MD5 as Node does, at every length around one block's", () => {
  const bytes = createHash('shake256', { outputLength: 70 }).digest();
  for (let end = 0; end <= bytes.length; end++) {
    const digest = createHash('md5').update(bytes.subarray(0, end)).digest();
    expect(md5Word(bytes, 0, end)).toBe(digest.readInt32LE(0));
  }
});

it('keeps each key on its shard', () => {
  // twemproxy.test.ts checks these shards and keys against the real twemproxy.
  const shards = [1, 2, 1, 3, 1, 2, 3].map((weight, n) => ({ name: `cache-${n}`, weight }));
  const homes = (['ketama', 'modulo'] as const).flatMap((placement) =>
    HASH_NAMES.map((hash) => {
      const { shardOf } = createPlacement({ placement, hash, hashTags: true, shards });
      return `${sampleKeys(48)
        .map((key) => shardOf(key, 0, key.length))
        .join('')} ${placement} ${hash}`;
    }),
  );
  expect(homes).toEqual([
    '136122222332633413366123251231516353133611033115 ketama fnv1a_64',
    '134533444434033404303063520136105361063310233203 ketama fnv1_64',
    '111543236546044655623361364340336555363331203015 ketama fnv1a_32',
    '114311323613611413101151211514013162121161316012 ketama fnv1_32',
    '143061513623022130003361603633344355363233336360 ketama murmur',
    '106443616636633203653256663256445563336304262353 ketama md5',
    '111111161611211163143631536516561163611356216063 ketama crc16',
    '111111111111111111111111111111111111111111111111 ketama crc32',
    '153135365305000632306154313616663025141335266614 ketama crc32a',
    '113231624364366330560235133445366333656365405314 ketama one_at_a_time',
    '112330360250655330412610565225501636615016165533 ketama hsieh',
    '121255646346644461354314246565656603541633365255 ketama jenkins',
    '035656062552255266052304216165526332501031352652 modulo fnv1a_64',
    '035165633063566646516564153536336305643316426454 modulo fnv1_64',
    '061615044514511115562254043160433543303334421156 modulo fnv1a_32',
    '063121136226122365163661355503366656166512563203 modulo fnv1_32',
    '010122663133533513563324635514030631121052645412 modulo murmur',
    '053535636466166603360333110333522443166363561663 modulo md5',
    '006655516526122161623131363342362603532320641625 modulo crc16',
    '063666056616111061133660621531356535445362136163 modulo crc32',
    '062536215065666332231633161551314156045366111063 modulo crc32a',
    '005655264654655612234645213101663130663661616566 modulo one_at_a_time',
    '001516301651155031310352340561606064050015266011 modulo hsieh',
    '052513513653355363141363356432665043666306630335 modulo jenkins',
  ]);
});

it.each([
  ['[]', 'cart:[42]:{7}', '42'],
  ['[]', 'cart:{42}', 'cart:{42}'],
  ['[]', '[][a]', '[][a]'],
  ['::', 'user:42:cart:7', '42'],
  ['::', 'user:42', 'user:42'],
  ['::', 'a::b:c', 'a::b:c'],
  ['}{', '{a}b{c}', 'b'],
])('with tags in %s, hashes %s as %s', (delimiters, text, part) => {
  const key = Buffer.from(text);
  let hashed = '';
  const record = (bytes: Buffer, start: number, end: number) =>
    (hashed = bytes.toString('utf8', start, end)).length;
  withHashTags(record, delimiters)(key, 0, key.length);
  expect([hashed, new TagSyntax(delimiters).hashedPartOf(key).toString()]).toEqual([part, part]);
});
