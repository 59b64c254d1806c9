// Gathers what `keelway init` needs to know of a fleet. It only reads.

import type { Settings } from '../../config/settings.js';
import { formatAddress, type Address } from '../../io/address.js';
import { parseRecord, type LayoutRecord } from '../../layout/record.js';
import { withConnections } from '../status/connection-set.js';
import { findMasterNames } from '../status/discovery.js';
import { readFleetSnapshot } from '../status/fleet-snapshot.js';
import { conditionOf, describeMissingMaster } from '../status/health.js';
import { reportsIn } from '../status/sentinel-poll.js';
import { infoOf, readSentinelShard, type ShardSnapshot } from '../status/shard-snapshot.js';
import { escapeForTerminal } from '../status/terminal-escape.js';

export interface FoundMaster {
  readonly name: string;
  /** Says where the master is and how many replicas it has, or why it could not be read. */
  readonly note: string;
  readonly isRead: boolean;
}

export interface Survey {
  /** The given sentinels come first, and then the others that answered. */
  readonly sentinels: readonly Address[];
  readonly masters: readonly FoundMaster[];
  readonly record: LayoutRecord | null;
}

function describeMaster(shard: ShardSnapshot): FoundMaster {
  const { name } = shard.member;
  const [master, ...replicas] = shard.nodes;
  if (master === undefined) return { name, note: describeMissingMaster(shard), isRead: false };
  const isRead = infoOf(master) !== null;
  const state = isRead
    ? `with ${replicas.length} replica${replicas.length === 1 ? '' : 's'}`
    : `which could not be read: ${conditionOf(master).detail}`;
  return { name, note: `now ${formatAddress(master.address)}, ${state}`, isRead };
}

/** Throws if the masters belong to several fleets, since one config describes only one. */
function newestRecordOn(shards: readonly ShardSnapshot[]): LayoutRecord | null {
  const records: LayoutRecord[] = [];
  const fleets = new Map<string, string[]>();
  for (const { member, nodes } of shards) {
    const record = parseRecord(nodes.find((it) => it.record !== '')?.record ?? '');
    if (record === null) continue;
    records.push(record);
    fleets.set(record.fleet, [...(fleets.get(record.fleet) ?? []), member.name]);
  }
  if (fleets.size > 1) {
    const choices = [...fleets.values()].map((names) => `--shard ${names.join()}`).join(' or ');
    throw new Error(
      escapeForTerminal(`these masters belong to ${fleets.size} fleets; choose with ${choices}`),
    );
  }
  return records.sort((a, b) => b.epoch - a.epoch)[0] ?? null;
}

/** Looks at the shards in the settings, or at every monitored master if there are none. */
export function surveyFleet(settings: Settings): Promise<Survey> {
  return withConnections(settings, async (connections) => {
    const monitored = await findMasterNames(connections);
    const chosen = settings.shards.map(({ name }) => name);
    const unknown = chosen.find((name) => !monitored.includes(name));
    if (unknown !== undefined) {
      const known = escapeForTerminal(monitored.join(', '));
      throw new Error(`no sentinel monitors "${unknown}"; the masters are: ${known}`);
    }
    const shards = await Promise.all(
      (chosen.length > 0 ? chosen : monitored).map((name) =>
        readSentinelShard(connections, { name, weight: 1, sentinels: settings.sentinels }),
      ),
    );
    const found = newestRecordOn(shards);
    // A chosen master may have been retired, and then the shards in its record hold a newer one.
    const followed =
      found && chosen.length > 0 ? (await readFleetSnapshot(connections)).record : null;
    const peers = shards.flatMap(({ sentinelAnswers }) => reportsIn(sentinelAnswers));
    const sentinels = [...settings.sentinels, ...peers.map(({ address }) => address)];
    return {
      sentinels: [...new Map(sentinels.map((it) => [formatAddress(it), it])).values()],
      masters: shards.map(describeMaster),
      record: followed ?? found,
    };
  });
}
