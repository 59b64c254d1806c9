// Checks that sampled keys are where the layout looks for them, and says what to change. No I/O.

import { isJedis, type PlacementOptions } from '../../placement/placement.js';
import { count, quote } from '../../io/format-text.js';
import type { FleetSnapshot } from '../status/fleet-snapshot.js';
import type { Finding } from './finding.js';
import { misplacerOf } from './frameworks.js';
import { CONVINCING_KEYS, findFit, type Fit } from './placement-fit.js';
import { followedLayout, spreadPartOf, type StoredKey } from './stored-keys.js';

/**
 * Up to this share of misplaced keys is put down to a stray client. A wrong placement would
 * misplace half of them or more.
 */
const STRAY_SHARE = 0.1;

function describeFit(fit: Fit, own: PlacementOptions): string {
  const { placement, hash, hashTags, hashTagDelimiters, shards, places } = fit;
  const entries = shards.map(({ name, weight }, n) =>
    weight === 1 && own.shards[places[n]!]!.weight === 1 ? name : `${name} (weight ${weight})`,
  );
  const renames = shards
    .map(({ name }, n) => [own.shards[places[n]!]!.name, name])
    .filter(([before, after]) => before !== after)
    .map(([before, after]) => `the server now called ${before} must be called ${after}`);
  const order = isJedis(placement) ? 'in this order' : 'in any order';
  const settings = [`placement: ${placement}`];
  if (hash !== undefined) settings.push(`hash: ${hash}`);
  else if (own.hash !== undefined) settings.push('no hash setting');
  if (hashTagDelimiters !== undefined)
    settings.push(
      `hashTagDelimiters: ${JSON.stringify(hashTagDelimiters).replace('${', () => '$${')}`,
    );
  else if (own.hashTagDelimiters !== undefined) settings.push('no hashTagDelimiters');
  const rule = `${settings.join(', ')} and hashTags: ${hashTags}`;
  return [`${rule}, with the shards ${order}: ${entries.join(', ')}`, ...renames].join('; ');
}

function fixFor(snapshot: FleetSnapshot, keys: readonly StoredKey[]): string {
  const { record } = snapshot;
  const layout = followedLayout(snapshot);
  const { own, samples } = spreadPartOf(layout, keys);
  const total = samples.flat().length;
  const misplaced = keys.filter((it) => it.isStray && !it.isSought && !it.pin).length;
  const fit = record?.move ? null : findFit(own, samples);
  if (fit !== null) {
    const extent = fit.misplaced === 0 ? 'all' : `all but ${count(fit.misplaced)}`;
    const pinnedOnly = layout.shards.filter((it) => !own.shards.includes(it));
    const caveats = [
      ...pinnedOnly.map(({ name }) => `keep ${name} at weight 0`),
      ...(total < CONVINCING_KEYS * samples.length ? ['so few keys may fit by chance'] : []),
      ...(record === null ? [] : ['the layout record overrides the file until it is deleted']),
    ];
    return [`use ${describeFit(fit, own)}`, `that fits ${extent} of the sample`, ...caveats].join(
      '; ',
    );
  }
  if (misplaced <= STRAY_SHARE * total)
    return 'the placement fits the rest: find the client that writes straight to these shards, then move or delete its keys';
  return 'no placement fits these shards: list every shard that the old client had, with the same weights and, for twemproxy, the same server names';
}

export function describeStray({ db, key, shard, home }: StoredKey): string {
  const database = db === 0 ? '' : ` in database ${db}`;
  return `${quote(key)}${database} is on ${shard}, and is looked for on ${home}`;
}

export function keyFindings(snapshot: FleetSnapshot, keys: readonly StoredKey[]): Finding[] {
  const strays = keys.filter(({ isStray }) => isStray);
  if (strays.length === 0) return [];
  const tally = `${count(strays.length)} of ${count(keys.length, 'sampled key')}`;
  const message = `${tally} would not be found: ${describeStray(strays[0]!)}`;
  const shards = [...new Set(strays.map(({ shard }) => shard))];
  const misplacer = misplacerOf(strays[0]!.key);
  const fix =
    misplacer !== undefined && strays.every(({ key }) => misplacerOf(key) === misplacer)
      ? `the scripts of ${misplacer.name} wrote these keys: give it a pinned database, and then delete them on the nodes`
      : fixFor(snapshot, keys);
  return [{ code: 'misplaced-keys', severity: 'serious', shards, message, fix }];
}
