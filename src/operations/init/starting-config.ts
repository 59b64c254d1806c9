// Writes the commented config that `keelway init` prints. No I/O.

import { shardEntry } from '../../config/shard-entry.js';
import type { Settings, ShardSettings } from '../../config/settings.js';
import { variableFor } from '../../config/variables.js';
import { formatPattern } from '../../io/address-map.js';
import { formatAddress } from '../../io/address.js';
import { layoutConfigOf, type LayoutConfig, type LayoutRecord } from '../../layout/record.js';
import { isJedis } from '../../placement/placement.js';
import { escapeForTerminal } from '../status/terminal-escape.js';
import type { FoundMaster, Survey } from './survey.js';
import { comment, indented, yamlPairs, yamlValue } from './yaml-lines.js';

const INTRODUCTION =
  'A Keelway config to start from. Read it through, and then run `keelway doctor --config FILE`. ' +
  'docs/settings.md lists every setting.';
const EVERY_MASTER =
  'WARNING: every master that is listed here becomes a shard, and gets a share of the keys. ' +
  'Remove any that belongs to another application.';
const EXISTING_DATA =
  'WARNING: existing data needs the placement that wrote it, with the same shards and weights, ' +
  'and for jedis the same order. With any other, keys seem to be missing. `keelway doctor` samples ' +
  'the keys and names the placement that fits. docs/placement.md describes each one.';
const UNREAD =
  'WARNING: some masters could not be read, so a layout record may have been missed. If this ' +
  'fleet has ever been resharded, run `keelway init` again once they can be.';

function canNameShard(name: string): boolean {
  return shardEntry.safeParse({ name }).data?.name === name && !name.includes('\ufffd');
}

function shardLine(shard: ShardSettings, masters: readonly FoundMaster[]): string {
  const { name, weight, address, ...rest } = shard;
  const keys = {
    weight: weight === 1 ? undefined : weight,
    address: address && formatAddress(address),
    ...rest,
  };
  // A name alone that has `=` would be read as name=address.
  const isShort = yamlPairs(keys).length === 0 && !name.includes('=');
  const note = address ? undefined : masters.find((it) => it.name === name)?.note;
  const ending = note === undefined ? '' : ` # ${escapeForTerminal(note)}`;
  return `- ${yamlValue(isShort ? name : { name, ...keys })}${ending}`;
}

function listLines(key: string, items: readonly unknown[]): string[] {
  if (items.length === 0) return [];
  return [`${key}:`, ...indented(items.map((item) => `- ${yamlValue(item)}`))];
}

function placementLines(layout: LayoutConfig): string[] {
  const scalars = Object.entries(layoutConfigOf(layout)).filter(([, it]) => !Array.isArray(it));
  return [...yamlPairs(Object.fromEntries(scalars)), ...listLines('pins', layout.pins)];
}

function leftOut(masters: readonly FoundMaster[], reason: string): string[] {
  if (masters.length === 0) return [];
  return comment(`Left out, ${reason}: ${masters.map(({ name }) => name).join(', ')}`);
}

function recordedLayout({ layout, epoch, move }: LayoutRecord, survey: Survey): string[][] {
  const source = comment(
    `This layout is the one in the fleet's layout record, at epoch ${epoch}. Change it only with ` +
      `\`keelway reshard\`.${move ? ' A reshard is still moving keys to it.' : ''}`,
  );
  if (layout.cluster.length > 0) {
    return [[...source, ...listLines('cluster', layout.cluster.map(formatAddress))]];
  }
  const { masters } = survey;
  const others = masters.filter(({ name }) => !layout.shards.some((it) => it.name === name));
  // After a move to other sentinels, those that were asked know only the shards that have left.
  const isMonitoredHere = layout.shards.every(
    ({ name, address }) => address !== undefined || masters.some((it) => it.name === name),
  );
  const sentinels = isMonitoredHere ? survey.sentinels : layout.sentinels;
  return [
    listLines('sentinels', sentinels.map(formatAddress)),
    [
      ...source,
      'shards:',
      ...indented(layout.shards.map((it) => shardLine(it, masters))),
      ...leftOut(others, 'because the record does not list them'),
      ...placementLines(layout),
    ],
  ];
}

function guessedLayout(settings: Settings, { sentinels, masters }: Survey): string[][] {
  const usable = masters.filter(({ name }) => canNameShard(name));
  if (usable.length === 0) throw new Error("no master has a name that can be a shard's name");
  const shards =
    settings.shards.length > 0 ? settings.shards : usable.map(({ name }) => ({ name, weight: 1 }));
  // The default of `hashTags` follows the placement, which the reader may be about to change.
  const isDefault = (line: string): boolean => line === `hashTags: ${!isJedis(settings.placement)}`;
  return [
    listLines('sentinels', sentinels.map(formatAddress)),
    [
      ...comment(EVERY_MASTER),
      'shards:',
      ...indented(shards.map((it) => shardLine(it, masters))),
      ...leftOut(
        masters.filter((it) => !usable.includes(it)),
        'because a shard cannot have such a name',
      ),
    ],
    [
      ...comment(EXISTING_DATA),
      ...(masters.every(({ isRead }) => isRead) ? [] : comment(UNREAD)),
      ...placementLines(settings).filter((line) => !isDefault(line)),
    ],
  ];
}

/** Repeats how the servers were reached. A login is only described, so that no password is printed. */
function accessLines(settings: Settings, section: 'backend' | 'sentinel'): string[] {
  const { username, password, tls, caFile, certFile, keyFile, serverName } = settings[section];
  const pairs = yamlPairs({
    tls: tls || undefined,
    caFile: caFile?.path,
    certFile: certFile?.path,
    keyFile: keyFile?.path,
    serverName,
    db: (section === 'backend' && settings.backend.db) || undefined,
  });
  const servers = section === 'backend' ? 'nodes' : 'sentinels';
  const keys = username === undefined ? ['password'] : ['username', 'password'];
  const variables = keys.map((key) => variableFor(`${section}.${key}`)).join(' and ');
  const login =
    password === undefined
      ? `If the ${servers} need a password, set ${variables}.`
      : `The login for the ${servers} is not written here. Set ${variables}.`;
  return [...comment(login), ...(pairs.length === 0 ? [] : [`${section}:`, ...indented(pairs)])];
}

function addressMapLines({ addressMap }: Settings): string[] {
  const entries = [...(addressMap ?? [])].map(([from, to]) => [from, formatPattern(to)] as const);
  if (entries.length === 0) return [];
  return ['addressMap:', ...indented(yamlPairs(Object.fromEntries(entries)))];
}

export function startingConfig(settings: Settings, survey: Survey): string {
  const paragraphs = [
    comment(INTRODUCTION),
    [
      ...comment('Clients connect here. An address other than loopback needs auth.password.'),
      'listen: 127.0.0.1:6380',
      ...comment('This serves the live page, /metrics, /healthz and /readyz.'),
      'admin: 127.0.0.1:9380',
    ],
    ...(survey.record ? recordedLayout(survey.record, survey) : guessedLayout(settings, survey)),
    addressMapLines(settings),
    [...accessLines(settings, 'backend'), ...accessLines(settings, 'sentinel')],
  ];
  return paragraphs
    .filter((lines) => lines.length > 0)
    .map((lines) => lines.join('\n'))
    .join('\n\n');
}
