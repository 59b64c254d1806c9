// Tries to confirm a shard's master until that works, with a pause after each failure. An attempt is
// a link recovery, followed by the checks that the master is fit to serve.

import type { Address } from '../../io/address.js';
import { backoffMs } from '../../io/backoff.js';
import { invariant } from '../../io/invariant.js';
import type { KnownTopology } from '../../topology/topology.js';
import type { ShardContext } from '../context.js';
import type { NodeState } from '../link/node-state.js';
import type { Failure, Timer } from '../runtime.js';
import type { HeldCommands } from './held-commands.js';
import { LinkRecovery, type ConfirmedMaster, type RecoveryResult } from './link-recovery.js';
import { RestartWatch } from './restart-watch.js';

export interface RecoveryHost {
  readonly held: HeldCommands;
  readonly confirmed: ConfirmedMaster | null;
  /** True when the proxy must notice a restart of the master before its replicas copy it. */
  readonly watchesForRestart: boolean;
  /** True when the latest topology lists a replica that is not down. */
  readonly hasReplicaUp: boolean;
  /** The node could not be confirmed as the master. */
  onRecoveryFailed(address: Address, failure: Failure): void;
  /** The node is the master, but must not be used yet. `isFailure` is false if that is routine. */
  onMasterUnfit(cause: string, isFailure: boolean): void;
  onRecovered(address: Address, recovery: RecoveryResult, hasReplicas: boolean): void;
}

/** How long a new master is given to gain its first replica, when it needs one. */
const REPLICA_MS = 5000;
const FIRST_PAUSE_MS = 10;
const LONGEST_PAUSE_MS = { forRestart: 50, whileWaiting: 200, idle: 1000 };

export class RecoveryAttempts {
  readonly restarts: RestartWatch;
  /** How many attempts in a row have failed. */
  failures = 0;
  /** The attempt under way, or the pause before the next one. */
  private current: Timer | null = null;
  private formerMaster: Address | null = null;
  private masterChangedAt = -Infinity;

  constructor(
    private readonly context: ShardContext,
    private readonly host: RecoveryHost,
    requestFailover: (master: Address) => void,
  ) {
    this.restarts = new RestartWatch(context, requestFailover);
  }

  get isUnderWay(): boolean {
    return this.current !== null;
  }

  noteMasterChanged(formerMaster: Address): void {
    this.formerMaster = formerMaster;
    this.masterChangedAt = this.context.runtime.now();
    this.failures = 0;
  }

  /**
   * Resets the count of failures if the master has served for a while, since older failures say
   * nothing about the next attempt.
   */
  noteServedFor(ms: number): void {
    if (ms > LONGEST_PAUSE_MS.idle) this.failures = 0;
  }

  cancel(): void {
    this.current?.cancel();
    this.current = null;
  }

  start(topology: KnownTopology): void {
    const { context, host } = this;
    invariant(this.current === null, 'one link recovery runs at a time');
    const recover = (): void => {
      host.held.recheckRepliesWithoutLink(host.confirmed);
      const alias = topology.replicas[0]?.address ?? this.formerMaster;
      this.current = new LinkRecovery(
        context,
        { address: topology.master, alias, before: host.confirmed, lostLinks: host.held.lostLinks },
        (outcome) => this.onOutcome(topology, outcome),
      );
    };
    if (this.failures === 0) return recover();
    this.current = context.runtime.after(this.pauseMs(topology), recover);
  }

  private pauseMs({ kind }: KnownTopology): number {
    const { host, restarts } = this;
    // Replicas copy a restarted master within a second or so, so the proxy must see it sooner.
    const isUrgent = host.watchesForRestart && kind === 'up' && !restarts.isHolding;
    const isAwaited = !host.held.isEmpty || restarts.isHolding;
    const longestMs =
      LONGEST_PAUSE_MS[isUrgent ? 'forRestart' : isAwaited ? 'whileWaiting' : 'idle'];
    const pause = backoffMs({ firstMs: FIRST_PAUSE_MS, longestMs }, this.failures - 1);
    return pause * (0.75 + this.context.runtime.random() / 4);
  }

  private onOutcome(topology: KnownTopology, outcome: RecoveryResult | Failure): void {
    const { host } = this;
    const { master: address, replicas } = topology;
    this.current = null;
    if (!('master' in outcome)) return host.onRecoveryFailed(address, outcome);
    const check = this.restarts.check(address, outcome.master, replicas, (mayServe) => {
      this.current = null;
      if (mayServe && !this.lacksExpectedReplica(outcome.master))
        return host.onRecovered(address, outcome, replicas.length > 0);
      this.failures++;
      if (mayServe)
        host.onMasterUnfit('the new master needs a replica for min-replicas-to-write', false);
      else host.onMasterUnfit('the master has restarted with less than its replicas hold', true);
    });
    if (check !== null) this.current = check;
  }

  /**
   * Returns true if a new master is still waiting for its first replica. The other replicas take a
   * moment to follow it, and until then it would refuse writes with NOREPLICAS.
   */
  private lacksExpectedReplica({ replication }: NodeState): boolean {
    return (
      replication?.isAlone === true &&
      this.host.hasReplicaUp &&
      this.context.runtime.now() - this.masterChangedAt < REPLICA_MS
    );
  }
}
