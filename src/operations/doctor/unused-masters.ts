// Gathers what is known of the masters that the sentinels monitor and the layout does not use.

import { formatAddress, overlap, type Address } from '../../io/address.js';
import { parseRecord, type LayoutRecord } from '../../layout/record.js';
import { instancesIn } from '../../topology/sentinel/view.js';
import type { FleetSnapshot } from '../status/fleet-snapshot.js';
import { NoAnswer, type ConnectionSet } from '../status/connection-set.js';
import { reportsIn } from '../status/sentinel-poll.js';
import {
  foreignSentinelsIn,
  readSentinelShard,
  type ShardSnapshot,
} from '../status/shard-snapshot.js';
import { isSameServer } from './same-server-findings.js';
import { sampleKeys, type SampledKey } from './sample-keys.js';

export interface UnusedMaster {
  readonly name: string;
  /** The sample leaves out the layout record. */
  readonly keys: readonly SampledKey[];
  /** Says why no keys could be sampled, or is null if they were. */
  readonly failure: string | null;
  readonly record: LayoutRecord | null;
}

/** Gives each master's name, with the sentinels that monitor it. */
async function monitoredMasters(
  connections: ConnectionSet,
  { file, shards }: FleetSnapshot,
): Promise<Map<string, Address[]>> {
  const voters = shards
    .flatMap(({ sentinelAnswers }) => reportsIn(sentinelAnswers))
    .map(({ address }) => address);
  const foreign = foreignSentinelsIn(shards);
  const configured = file.sentinels.filter((address) => !overlap([address], foreign));
  const sentinels = new Map([...configured, ...voters].map((it) => [formatAddress(it), it]));
  const masters = new Map<string, Address[]>();
  const questions = [...sentinels.values()].map(async (address) => {
    for (const { fields } of instancesIn(await connections.sentinel(address, 'MASTERS'))) {
      const name = String(fields.get('name'));
      masters.set(name, [...(masters.get(name) ?? []), address]);
    }
  });
  await Promise.all(questions);
  return masters;
}

async function examine(connections: ConnectionSet, shard: ShardSnapshot): Promise<UnusedMaster> {
  const { name } = shard.member;
  const unread = (failure: string): UnusedMaster => ({ name, keys: [], failure, record: null });
  const [master] = shard.nodes;
  if (master === undefined) return unread('no sentinel gives its address');
  if (master.info instanceof NoAnswer) return unread(master.info.reason);
  try {
    const record = parseRecord(master.record);
    const { keys, failure } = await sampleKeys(connections.settings, shard);
    return failure !== null && keys.length === 0
      ? unread(failure)
      : { name, keys, failure: null, record };
  } catch (error) {
    return unread((error as Error).message);
  }
}

/** A master that the layout uses under another name, or at a fixed address, counts as used. */
export async function findUnusedMasters(
  connections: ConnectionSet,
  snapshot: FleetSnapshot,
): Promise<UnusedMaster[]> {
  const monitored = await monitoredMasters(connections, snapshot);
  for (const { member, source } of snapshot.shards) {
    if (source === 'sentinel') monitored.delete(member.name);
  }
  const shards = await Promise.all(
    [...monitored.keys()]
      .sort()
      .map((name) =>
        readSentinelShard(connections, { name, weight: 1, sentinels: monitored.get(name)! }),
      ),
  );
  const unused = shards.filter((shard) => !snapshot.shards.some((it) => isSameServer(shard, it)));
  return Promise.all(unused.map((shard) => examine(connections, shard)));
}
