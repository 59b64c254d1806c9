// Checks that a shard keeps its data if its master restarts before it has been replaced. No I/O.

import type { Settings } from '../../config/settings.js';
import { infoOf } from '../status/shard-snapshot.js';
import { abridged, type ShardFinding } from './finding.js';
import { namesOf, type NodeConfig, type ShardFacts } from './shard-facts.js';

const USE_AOF = 'set appendonly yes on every node';

function isPromoting({ shard }: ShardFacts, { failover }: Settings): boolean {
  return shard.source === 'sentinel' && failover.onMasterRestart === 'promote';
}

function persistenceFix(facts: ShardFacts, settings: Settings): string {
  // A config that names a cluster may not set onMasterRestart, even for shards under Sentinel.
  const mayPromote = facts.shard.source === 'sentinel' && settings.cluster.length === 0;
  if (mayPromote && !isPromoting(facts, settings))
    return `set failover.onMasterRestart: promote, so that a replica replaces a master that restarts with less data; or ${USE_AOF}`;
  return USE_AOF;
}

function* persistence(facts: ShardFacts, settings: Settings): Generator<ShardFinding> {
  const { shard, master, replicas } = facts;
  const info = infoOf(master.snapshot);
  if (info?.get('role') !== 'master' || info.get('aof_enabled') !== '0') return;
  const hasReplicas = replicas.length > 0;
  const isProtected = isPromoting(facts, settings);
  const fix = persistenceFix(facts, settings);
  if (master.config.save === '') {
    const risk = isProtected
      ? '; its data then survives only if a proxy is running and a replica is up'
      : ', and a quick restart would wipe its replicas';
    yield {
      code: 'no-persistence',
      severity: 'warning',
      message: `the master has no persistence, so it would restart empty${hasReplicas ? risk : ''}`,
      fix,
    };
  } else if (!isProtected && (hasReplicas || shard.source === 'sentinel')) {
    yield {
      code: 'no-aof',
      severity: 'warning',
      message:
        'the master has no AOF, so it would restart without the writes since its last snapshot, and a quick restart would wipe those from its replicas too',
      fix,
    };
  }
}

/** Tells whether a master with these settings starts a full sync as soon as its replicas ask. */
function syncsAtOnce(config: NodeConfig, replicaCount: number): boolean {
  const enoughReplicas = Number(config['repl-diskless-sync-max-replicas'] ?? 0);
  return (
    config['repl-diskless-sync'] === 'no' ||
    config['repl-diskless-sync-delay'] === '0' ||
    (enoughReplicas > 0 && enoughReplicas <= replicaCount)
  );
}

/** Every node is checked, because any of them may be the master when it restarts. */
function* syncDelay(facts: ShardFacts, settings: Settings): Generator<ShardFinding> {
  const { master, replicas } = facts;
  if (!isPromoting(facts, settings) || replicas.length === 0) return;
  const nodes = [master, ...replicas].filter(({ config }) => syncsAtOnce(config, replicas.length));
  if (nodes.length === 0) return;
  yield {
    code: 'no-sync-delay',
    severity: 'note',
    message: `a full sync starts without delay on ${abridged(namesOf(nodes))}, so the proxy has less time to replace a restarted master before its replicas copy it`,
    fix: 'in the config file of every node, set repl-diskless-sync yes and repl-diskless-sync-delay 5, and leave repl-diskless-sync-max-replicas at 0',
  };
}

export function restartFindings(facts: ShardFacts, settings: Settings): ShardFinding[] {
  return [...persistence(facts, settings), ...syncDelay(facts, settings)];
}
