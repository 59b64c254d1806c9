// Checks whether a master that the layout does not use holds this fleet's data. No I/O.

import { isSameShard, membersOf, type LayoutRecord } from '../../layout/record.js';
import type { PlacementOptions } from '../../placement/placement.js';
import { count } from '../../io/format-text.js';
import type { FleetSnapshot } from '../status/fleet-snapshot.js';
import type { Finding } from './finding.js';
import { findOmitted, type Candidate } from './omitted-shards.js';
import { followedLayout, pinFinder, spreadPartOf, type StoredKey } from './stored-keys.js';
import type { UnusedMaster } from './unused-masters.js';

function isOwnRecord(record: LayoutRecord, snapshot: FleetSnapshot): boolean {
  if (snapshot.record !== null) return record.fleet === snapshot.record.fleet;
  const named = membersOf(record.layout);
  return snapshot.shards.some(({ member }) => named.some((it) => isSameShard(it, member)));
}

function describeUnused({ name }: UnusedMaster): string {
  return `the sentinels monitor ${name}, which the layout does not use`;
}

function omittedShard(master: UnusedMaster, evidence: string, snapshot: FleetSnapshot): Finding {
  const { name } = master;
  return {
    code: 'omitted-shard',
    severity: 'serious',
    shards: [name],
    message: `${describeUnused(master)}, so its keys would not be found; ${evidence}`,
    fix:
      snapshot.record === null
        ? `add ${name} to shards, with the weight and the place in the list that it had, and run keelway doctor again`
        : `the layout record leaves ${name} out: stop any client that still writes to it, then copy its keys in through a proxy, or delete them`,
  };
}

function unusedMaster(master: UnusedMaster, reason: string): Finding {
  return {
    code: 'unused-master',
    severity: 'note',
    shards: [master.name],
    message: `${describeUnused(master)}; ${reason}`,
    fix: "if it holds this fleet's keys, add it to shards; if it is a spare or another application's, leave it",
  };
}

function findingFor(
  master: UnusedMaster,
  fit: PlacementOptions | undefined,
  snapshot: FleetSnapshot,
): Finding {
  const { name, keys, failure, record } = master;
  if (failure !== null) return unusedMaster(master, `its keys could not be sampled: ${failure}`);
  if (keys.length === 0) {
    return unusedMaster(master, record ? 'it holds only a layout record' : 'it is empty');
  }
  if (record !== null) {
    return isOwnRecord(record, snapshot)
      ? omittedShard(master, "it holds keys beside this fleet's layout record", snapshot)
      : unusedMaster(master, 'it holds the layout record of another fleet');
  }
  const sample = `its ${count(keys.length, 'sampled key')}`;
  if (fit === undefined) {
    return unusedMaster(
      master,
      `nothing in ${sample} ties it to this fleet, so it looks like another application's`,
    );
  }
  const weight = fit.shards.find((it) => it.name === name)!.weight;
  const hash = fit.hash === undefined ? '' : ` and hash ${fit.hash}`;
  const addition = weight === 1 ? 'added' : `added at weight ${weight}`;
  return omittedShard(
    master,
    `${sample} fit placement ${fit.placement}${hash} with ${name} ${addition}`,
    snapshot,
  );
}

/**
 * Another database may have been pinned to the master, or may be another application's. So the
 * usual database alone decides, if it has keys.
 */
function candidateOf(
  { name, keys }: UnusedMaster,
  snapshot: FleetSnapshot,
  usualDb: number,
): Candidate {
  const pinOf = pinFinder(followedLayout(snapshot).pins);
  const spread = keys.filter(({ db, key }) => pinOf(db, key) === undefined);
  const usual = spread.filter(({ db }) => db === usualDb);
  return { name, keys: (usual.length > 0 ? usual : spread).map(({ key }) => key) };
}

export function unusedFindings(
  snapshot: FleetSnapshot,
  keys: readonly StoredKey[],
  unused: readonly UnusedMaster[],
  usualDb: number,
): Finding[] {
  const candidates = unused
    .filter(({ record }) => record === null)
    .map((master) => candidateOf(master, snapshot, usualDb))
    .filter((it) => it.keys.length > 0);
  const { own, samples } = spreadPartOf(followedLayout(snapshot), keys);
  const fits = snapshot.migrationMap.to.isCluster ? null : findOmitted(own, samples, candidates);
  return unused.map((master) => findingFor(master, fits?.get(master.name), snapshot));
}
