// Runs `keelway doctor`: gathers facts about a fleet, and passes them to each check. It only reads.

import type { Settings } from '../../config/settings.js';
import { formatAddress } from '../../io/address.js';
import { linksIn, type ListedLink } from '../../layout/link-name.js';
import { optionsFor } from '../../topology/control-connection.js';
import { NoAnswer, withConnections, type ConnectionSet } from '../status/connection-set.js';
import { readFleetSnapshot, type FleetSnapshot } from '../status/fleet-snapshot.js';
import type { NodeSnapshot, ShardSnapshot } from '../status/shard-snapshot.js';
import { ackFindings } from './ack-findings.js';
import { clusterFindings, type ClusterNodesReply } from './cluster-findings.js';
import { diagnosisOf, type Diagnosis, type Finding } from './finding.js';
import { layoutFindings, memoryFindings, proxyFindings } from './fleet-findings.js';
import { holdFindings } from './hold-findings.js';
import { checkKeys, searchFor } from './key-checks.js';
import { nodeFindings } from './node-findings.js';
import { databaseFindings } from './pin-findings.js';
import { nodeNeeds, sentinelNeeds } from './required-rights.js';
import { restartFindings } from './restart-findings.js';
import { tryRights, type RightsResult } from './rights-check.js';
import { rightsFindings } from './rights-findings.js';
import { sameServerFindings } from './same-server-findings.js';
import { sampleKeys, type SampledKey, type Search } from './sample-keys.js';
import { sentinelFindings } from './sentinel-findings.js';
import { gatherShardFacts, type ShardFacts } from './shard-facts.js';
import { followedLayout } from './stored-keys.js';
import { findUnusedMasters } from './unused-masters.js';
import { zoneFindings } from './zone-findings.js';

interface MasterFacts {
  readonly links: readonly ListedLink[];
  readonly keys: readonly SampledKey[];
  readonly findings: readonly Finding[];
}

function hasAnswered(node: NodeSnapshot | undefined): node is NodeSnapshot {
  return node !== undefined && !(node.info instanceof NoAnswer);
}

async function examineMaster(
  connections: ConnectionSet,
  shard: ShardSnapshot,
  search: Search | undefined,
): Promise<MasterFacts> {
  const [master] = shard.nodes;
  if (!hasAnswered(master)) return { links: [], keys: [], findings: [] };
  const clients = await connections.node(master.address, 'CLIENT', 'LIST');
  const links = typeof clients === 'string' ? linksIn(clients) : [];
  // A cluster places its keys itself.
  if (shard.source === 'cluster') return { links, keys: [], findings: [] };
  const { keys, failure } = await sampleKeys(connections.settings, shard, search);
  if (failure === null) return { links, keys, findings: [] };
  const extent = keys.length === 0 ? 'no keys could' : 'some databases could not';
  const unsampled: Finding = {
    code: 'keys-unchecked',
    severity: 'warning',
    shards: [shard.member.name],
    message: `${extent} be sampled, so their placement is unchecked: ${failure}`,
    fix: 'let the backend user run SELECT and SCAN, and run keelway doctor again',
  };
  return { links, keys, findings: [unsampled] };
}

async function readClusterNodesReplies(
  connections: ConnectionSet,
  { shards }: FleetSnapshot,
): Promise<ClusterNodesReply[]> {
  const asked = shards
    .flatMap(({ source, nodes }) => (source === 'cluster' ? nodes : []))
    .map(async (node) => {
      const text = await connections.node(node.address, 'CLUSTER', 'NODES');
      return typeof text === 'string' ? [{ node, text }] : [];
    });
  return (await Promise.all(asked)).flat();
}

/** Checks the ACL rights on every server that a proxy would use, since users are not replicated. */
async function examineRights(settings: Settings, { shards }: FleetSnapshot): Promise<Finding[]> {
  const nodes = shards.flatMap(({ member, source, nodes }) =>
    (source === 'fixed' ? nodes.slice(0, 1) : nodes)
      .filter(hasAnswered)
      .map(({ address }) => ({ address, shard: member.name, needs: nodeNeeds(source, settings) })),
  );
  const voters = shards
    .flatMap(({ sentinelAnswers }) => sentinelAnswers)
    .filter(({ kind }) => kind !== 'unreachable')
    .map(({ address }) => ({ address, shard: null, needs: sentinelNeeds(settings) }));
  const sentinels = [...new Map(voters.map((it) => [formatAddress(it.address), it])).values()];
  const sections = (['backend', 'sentinel'] as const).map(async (section) => {
    const options = optionsFor(settings, section);
    const subjects = section === 'backend' ? nodes : sentinels;
    const outcomes = await Promise.all(subjects.map((subject) => tryRights(subject, options)));
    const trials: RightsResult[] = outcomes.filter((it) => it !== null);
    return rightsFindings(trials, section, options.username ?? 'default');
  });
  return (await Promise.all(sections)).flat();
}

function shardFindings(facts: ShardFacts, snapshot: FleetSnapshot, settings: Settings): Finding[] {
  return [
    ...databaseFindings(facts, followedLayout(snapshot).pins, settings),
    ...nodeFindings(facts, settings),
    ...restartFindings(facts, settings),
    ...holdFindings(facts, settings),
    ...ackFindings(facts, settings),
  ].map((finding) => ({ ...finding, shards: [facts.shard.member.name] }));
}

async function examine(connections: ConnectionSet): Promise<Diagnosis> {
  const { settings } = connections;
  const snapshot = await readFleetSnapshot(connections);
  const search = searchFor(snapshot);
  const [masters, nodesReplies, rights, unused] = await Promise.all([
    Promise.all(snapshot.shards.map((shard) => examineMaster(connections, shard, search))),
    readClusterNodesReplies(connections, snapshot),
    examineRights(settings, snapshot),
    findUnusedMasters(connections, snapshot),
  ]);
  const shards = await Promise.all(
    snapshot.shards.map((shard) => gatherShardFacts(connections, shard, nodesReplies)),
  );
  const samples = masters.map(({ keys }) => keys);
  const links = masters.map((it) => it.links);
  const findings = [
    ...checkKeys(snapshot, settings, samples, unused, shards),
    ...sameServerFindings(snapshot),
    ...layoutFindings(snapshot),
    ...snapshot.shards.flatMap(sentinelFindings),
    ...clusterFindings(snapshot, nodesReplies),
    ...shards.flatMap((facts) => (facts === null ? [] : shardFindings(facts, snapshot, settings))),
    ...proxyFindings(snapshot, links, settings.backend.db),
    ...zoneFindings(snapshot, settings),
    ...rights,
    ...masters.flatMap((it) => it.findings),
    ...memoryFindings(snapshot),
  ];
  return diagnosisOf(findings, samples.flat().length);
}

export function diagnose(settings: Settings): Promise<Diagnosis> {
  return withConnections(settings, examine);
}
