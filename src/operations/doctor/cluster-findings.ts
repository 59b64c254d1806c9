// Checks that a Redis Cluster serves every slot, agrees on the owners, and can fail over. No I/O.

import { formatAddress } from '../../io/address.js';
import { SLOT_COUNT } from '../../placement/slots.js';
import { nodesIn } from '../../topology/cluster/nodes.js';
import { count } from '../../io/format-text.js';
import type { FleetSnapshot } from '../status/fleet-snapshot.js';
import type { NodeSnapshot } from '../status/shard-snapshot.js';
import { abridged, type Finding } from './finding.js';
import { isLoopback, sharedHostOf } from './shared-host.js';

/** Holds one node's reply to CLUSTER NODES. */
export interface ClusterNodesReply {
  readonly node: NodeSnapshot;
  readonly text: string;
}

const MIN_MASTERS = 3;
const REPAIR = 'unless slots are being moved right now, run redis-cli --cluster fix';

function ownersIn({ node, text }: ClusterNodesReply): string {
  return nodesIn(text, node.address, 'ip')
    .filter(({ slots }) => slots.length > 0)
    .map(({ id, slots }) => `${id} ${slots.join(' ')}`)
    .sort()
    .join();
}

export function* clusterFindings(
  { shards: all, clusterFailure, clusterSplit, nodesWithoutShard }: FleetSnapshot,
  nodesReplies: readonly ClusterNodesReply[],
): Generator<Finding> {
  const shards: string[] = [];
  const named = (nodes: readonly NodeSnapshot[]): string =>
    abridged(nodes.map(({ address }) => formatAddress(address)));
  if (clusterFailure !== null) {
    const fix = 'check the seeds under cluster, and the backend section';
    yield { code: 'no-seed', severity: 'serious', shards, message: clusterFailure, fix };
  }
  if (clusterSplit !== null) {
    const fix = "list only this cluster's nodes under cluster";
    yield { code: 'foreign-seed', severity: 'serious', shards, message: clusterSplit, fix };
  }
  const serving = all.filter(({ slots }) => slots !== null && slots > 0);
  if (serving.length === 0) return;
  const masters = serving.map(({ nodes }) => nodes[0]!);

  const unserved = serving.reduce((rest, { slots }) => rest - slots!, SLOT_COUNT);
  if (unserved > 0) {
    const message = `no master serves ${count(unserved, 'slot')}`;
    yield { code: 'unserved-slots', severity: 'serious', shards, message, fix: REPAIR };
  }
  if (masters.length < MIN_MASTERS) {
    yield {
      code: 'few-masters',
      severity: 'serious',
      shards,
      message: `with only ${count(masters.length, 'master')}, no majority is left to replace one`,
      fix: 'spread the slots over three masters on three hosts',
    };
  }
  const alive = masters.filter(({ isThoughtDown }) => !isThoughtDown).length;
  if (2 * alive <= masters.length) {
    const message = `only ${alive} of ${masters.length} masters are up, too few to elect another`;
    const fix = 'bring the masters back, or run CLUSTER FAILOVER TAKEOVER on their replicas';
    yield { code: 'no-quorum', severity: 'serious', shards, message, fix };
  }
  const host = sharedHostOf(masters.map(({ address }) => address));
  if (host !== null) {
    yield {
      code: 'masters-on-one-host',
      severity: isLoopback(masters[0]!.address) ? 'warning' : 'serious',
      shards,
      message: `all masters are on one host, ${host}, and none would be left to elect their replicas`,
      fix: 'put each master on a host of its own, and its replicas on others',
    };
  }
  const owners = nodesReplies.map(ownersIn);
  const others = nodesReplies.filter((_, n) => owners[n] !== owners[0]).map(({ node }) => node);
  if (others.length > 0) {
    yield {
      code: 'nodes-disagree',
      severity: 'warning',
      shards,
      message: `${named(others)} and ${named([nodesReplies[0]!.node])} disagree about who has which slots`,
      fix: `check that the nodes reach each other's bus ports; ${REPAIR}`,
    };
  }
  const open = nodesReplies.filter(({ text }) => / \[\d+-[<>]-/.test(text)).map(({ node }) => node);
  if (open.length > 0) {
    const message = `slots are half moved on ${named(open)}`;
    yield { code: 'open-slots', severity: 'warning', shards, message, fix: REPAIR };
  }
  const dead = nodesWithoutShard.filter(({ isThoughtDown }) => isThoughtDown);
  if (dead.length > 0) {
    const message = `the cluster still lists failed nodes: ${named(dead)}`;
    const fix = 'start them, or run CLUSTER FORGET for them on every node';
    yield { code: 'failed-nodes', severity: 'warning', shards, message, fix };
  }
}
