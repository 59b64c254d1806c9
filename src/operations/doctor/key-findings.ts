// Checks that sampled keys are where the layout looks for them, and says what to change. No I/O.

import type { PlacementOptions } from '../../placement/placement.js';
import { count, quote } from '../../io/format-text.js';
import type { FleetSnapshot } from '../status/fleet-snapshot.js';
import type { Finding } from './finding.js';
import { findFit, type Fit, type Samples } from './placement-fit.js';
import { isSameServer } from './same-server-findings.js';

/** With fewer keys than this for each shard, a placement may fit by chance. */
const CONVINCING_KEYS = 10;
/**
 * Up to this share of misplaced keys is put down to a stray client. A wrong placement would
 * misplace half of them or more.
 */
const STRAY_SHARE = 0.1;

function describeFit(fit: Fit, own: PlacementOptions): string {
  const { placement, hashTags, shards, places } = fit;
  const entries = shards.map(({ name, weight }, n) =>
    weight === 1 && own.shards[places[n]!]!.weight === 1 ? name : `${name} (weight ${weight})`,
  );
  const renames = shards
    .map(({ name }, n) => [own.shards[places[n]!]!.name, name])
    .filter(([before, after]) => before !== after)
    .map(([before, after]) => `the server now called ${before} must be called ${after}`);
  const order = placement === 'jedis' ? 'in this order' : 'in any order';
  const rule = `placement: ${placement} and hashTags: ${hashTags}`;
  return [`${rule}, with the shards ${order}: ${entries.join(', ')}`, ...renames].join('; ');
}

function fixFor({ file, record }: FleetSnapshot, samples: Samples, misplaced: number): string {
  const total = samples.flat().length;
  const own = record?.layout ?? file;
  const fit = record?.move ? null : findFit(own, samples);
  if (fit !== null) {
    const extent = fit.misplaced === 0 ? 'all' : `all but ${count(fit.misplaced)}`;
    const caveats = [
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

/** `samples` has an entry for each of the snapshot's shards. */
export function keyFindings(snapshot: FleetSnapshot, samples: Samples, db: number): Finding[] {
  const { from, to } = snapshot.migrationMap;
  const isFoundAt = (shardIndex: number, home: number): boolean =>
    home === shardIndex ||
    (home in snapshot.shards && isSameServer(snapshot.shards[home]!, snapshot.shards[shardIndex]!));
  const strays = samples.map((keys, shardIndex) =>
    keys.filter((key) => [from, to].every((it) => !isFoundAt(shardIndex, it.indexOfKey(key, db)))),
  );
  const first = strays.findIndex((keys) => keys.length > 0);
  if (first === -1) return [];
  const names = snapshot.shards.map(({ member }) => member.name);
  const key = strays[first]![0]!;
  const home = names[to.indexOfKey(key, db)] ?? 'the cluster';
  const misplaced = strays.flat().length;
  const message =
    `${count(misplaced)} of ${count(samples.flat().length, 'sampled key')} would not be found: ` +
    `${quote(key)} is on ${names[first]}, and is looked for on ${home}`;
  const shards = names.filter((_, shardIndex) => strays[shardIndex]!.length > 0);
  const fix = fixFor(snapshot, samples, misplaced);
  return [{ code: 'misplaced-keys', severity: 'serious', shards, message, fix }];
}
