// Whether a master that the layout does not use holds this fleet's data. No I/O.

import { isSamePlace, membersOf, type LayoutRecord } from '../../layout/record.js';
import type { PlacementOptions } from '../../placement/placement.js';
import { count } from '../../io/format-text.js';
import type { FleetSnapshot } from '../status/fleet-snapshot.js';
import type { Finding } from './finding.js';
import type { Samples } from './placement-fit.js';
import { findOmitted } from './omitted-shards.js';
import type { UnusedMaster } from './unused-masters.js';

function isOwnRecord(record: LayoutRecord, look: FleetSnapshot): boolean {
  if (look.record !== null) return record.fleet === look.record.fleet;
  const named = membersOf(record.layout);
  return look.shards.some(({ member }) => named.some((it) => isSamePlace(it, member)));
}

function leadOf({ name }: UnusedMaster): string {
  return `the sentinels monitor ${name}, which the layout does not use`;
}

function omittedShard(master: UnusedMaster, evidence: string, look: FleetSnapshot): Finding {
  const { name } = master;
  return {
    code: 'omitted-shard',
    severity: 'serious',
    shards: [name],
    message: `${leadOf(master)}, so its keys would not be found; ${evidence}`,
    fix:
      look.record === null
        ? `add ${name} to shards, with the weight and the place in the list that it had, and run keelway doctor again`
        : `the layout record leaves ${name} out: stop any client that still writes to it, then copy its keys in through a proxy, or delete them`,
  };
}

function unusedMaster(master: UnusedMaster, reason: string): Finding {
  return {
    code: 'unused-master',
    severity: 'note',
    shards: [master.name],
    message: `${leadOf(master)}; ${reason}`,
    fix: "if it holds this fleet's keys, add it to shards; if it is a spare or another application's, leave it",
  };
}

function judge(
  master: UnusedMaster,
  fit: PlacementOptions | undefined,
  look: FleetSnapshot,
): Finding {
  const { name, keys, failure, record } = master;
  if (failure !== null) return unusedMaster(master, `its keys could not be sampled: ${failure}`);
  if (keys.length === 0) {
    return unusedMaster(master, record ? 'it holds only a layout record' : 'it is empty');
  }
  if (record !== null) {
    return isOwnRecord(record, look)
      ? omittedShard(master, "it holds keys beside this fleet's layout record", look)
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
  const addition = weight === 1 ? 'added' : `added at weight ${weight}`;
  return omittedShard(
    master,
    `${sample} fit placement ${fit.placement} with ${name} ${addition}`,
    look,
  );
}

/** `samples` has an entry for each of the look's shards. */
export function unusedFindings(
  look: FleetSnapshot,
  samples: Samples,
  unused: readonly UnusedMaster[],
): Finding[] {
  const { shardIndexes, isCluster } = look.migrationMap.to;
  const candidates = unused.filter(({ keys, record }) => keys.length > 0 && record === null);
  const fits = isCluster
    ? null
    : findOmitted(
        look.record?.layout ?? look.file,
        shardIndexes.map((place) => samples[place]!),
        candidates,
      );
  return unused.map((master) => judge(master, fits?.get(master.name), look));
}
