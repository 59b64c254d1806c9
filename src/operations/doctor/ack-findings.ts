// Finds the set-ups in which `writes.ack` stalls writes, or cannot protect them. No I/O.
// src/shard/replicas/promotion-rules.ts decides which replicas a write waits for.

import type { Settings } from '../../config/settings.js';
import { DEFAULT_PRIORITY } from '../../topology/topology.js';
import { count } from '../../io/format-text.js';
import { infoOf } from '../status/shard-snapshot.js';
import { abridged, type ShardFinding } from './finding.js';
import { namesOf, timeoutNameOf, type NodeFacts, type ShardFacts } from './shard-facts.js';

type Ack = Exclude<Settings['writes']['ack'], 'master'>;

/** Doctor warns if writes would wait longer than this for a dead replica. */
const TOLERABLE_WAIT_MS = 5000;

/** The proxy also assumes that a node of unknown priority may be promoted. */
function isPromotable({ priority }: NodeFacts): boolean {
  return priority !== 0;
}

/**
 * A write stops waiting for a replica that is down only if another replica, with a priority at
 * least as good, has the write.
 */
function* priorityFindings(
  { shard, master, replicas }: ShardFacts,
  ack: Ack,
): Generator<ShardFinding> {
  if (shard.source !== 'sentinel' || replicas.filter(isPromotable).length < 2) return;
  const nodes = [master, ...replicas].filter((it) => it.priority !== null && isPromotable(it));
  const values = new Set(nodes.map(({ priority }) => priority));
  const fix = `give every node that may be promoted, the master too, the same replica-priority of at most ${DEFAULT_PRIORITY}, and give the others 0`;
  if (values.size > 1) {
    const listing = nodes.map(
      (it) => `${it === master ? 'master ' : ''}${it.name} has ${it.priority}`,
    );
    yield {
      code: 'unequal-priorities',
      severity: 'warning',
      message: `replica-priority is unequal (${abridged(listing)}), so with writes.ack: ${ack} one favoured replica that is slow or down can stall writes although the others have them; the master's value counts once it is demoted`,
      fix,
    };
  }
  const high = nodes.filter(({ priority }) => (priority ?? 0) > DEFAULT_PRIORITY);
  if (high.length > 0) {
    yield {
      code: 'high-priority-value',
      severity: 'warning',
      message: `replica-priority is above ${DEFAULT_PRIORITY} on ${abridged(namesOf(high))}; Sentinel lists a failed master with ${DEFAULT_PRIORITY} until it returns, so with writes.ack: ${ack} writes wait for it after a failover that leaves only such replicas`,
      fix,
    };
  }
}

function* replicaCountFindings({ shard, replicas }: ShardFacts, ack: Ack): Generator<ShardFinding> {
  const usable = replicas.filter((it) => isPromotable(it) && !it.snapshot.isThoughtDown).length;
  if (ack !== 'replica' || usable >= 2) return;
  const exclusion =
    shard.source === 'cluster' ? 'cluster-replica-no-failover yes' : 'replica-priority 0';
  yield {
    code: 'few-promotable-replicas',
    severity: 'warning',
    message:
      usable === 0
        ? 'no replica may be promoted, so with writes.ack: replica every write waits, and then gets INDOUBT'
        : 'only one replica may be promoted, so with writes.ack: replica the shard stops taking writes after a failover, or when that replica is down, until the missing node is back',
    fix: `give the shard two replicas that are up and do not have ${exclusion}; or set writes.ack: replica-if-any, which lets the master acknowledge alone while it has no replica`,
  };
}

function* downAfterFindings(facts: ShardFacts, ack: Ack): Generator<ShardFinding> {
  const { shard, replicas, downAfterMs } = facts;
  // With `replica`, writes wait for an only replica even after it has been flagged as down.
  const needed = ack === 'replica' ? 2 : 1;
  if (downAfterMs === null || downAfterMs <= TOLERABLE_WAIT_MS) return;
  if (replicas.filter(isPromotable).length < needed) return;
  yield {
    code: 'long-down-after',
    severity: 'warning',
    message: `${timeoutNameOf(shard)} is ${downAfterMs}, and with writes.ack: ${ack} writes wait about that long when a replica dies, until it is flagged as down`,
    fix:
      shard.source === 'cluster'
        ? `set cluster-node-timeout to ${TOLERABLE_WAIT_MS} or less on every node`
        : `on each sentinel, run SENTINEL SET <shard> down-after-milliseconds ${TOLERABLE_WAIT_MS}, or less`,
  };
}

/** A master with `replica-announced no` is hidden as soon as it is demoted. */
function* hiddenReplicas(facts: ShardFacts, ack: Ack): Generator<ShardFinding> {
  const { shard, master, replicas, hiddenCount } = facts;
  if (shard.source !== 'sentinel') return;
  const isUnannounced = ({ snapshot, config, isHidden }: NodeFacts): boolean => {
    const announced = infoOf(snapshot)?.get('replica_announced');
    if (announced !== undefined) return announced === '0';
    return isHidden || config['replica-announced'] === 'no';
  };
  const named = namesOf(
    [master, ...replicas].filter((it) => isUnannounced(it) && isPromotable(it)),
  );
  const absent = hiddenCount - replicas.filter(({ isHidden }) => isHidden).length;
  if (absent > 0) named.push(`${count(absent, 'replica')} that the master does not list`);
  if (named.length === 0) return;
  yield {
    code: 'hidden-replicas',
    severity: 'warning',
    message: `replica-announced is off on ${abridged(named)}; Sentinel may promote such a replica but does not list it, so with writes.ack: ${ack} a proxy waits for it only if it has found it through the master and can reach it, and a failover may otherwise lose acknowledged writes`,
    fix: 'set replica-announced yes there, or replica-priority 0; if the replica is gone for good, run SENTINEL RESET <shard> on each sentinel, one at a time',
  };
}

export function ackFindings(facts: ShardFacts, { writes: { ack } }: Settings): ShardFinding[] {
  if (ack === 'master' || facts.shard.source === 'fixed') return [];
  return [priorityFindings, replicaCountFindings, downAfterFindings, hiddenReplicas].flatMap(
    (check) => [...check(facts, ack)],
  );
}
