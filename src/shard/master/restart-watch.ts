// RestartWatch, which applies `failover.onMasterRestart` each time a master is about to be used.

import { formatAddress, isSameAddress, type Address } from '../../io/address.js';
import type { ReplicaEntry } from '../../topology/topology.js';
import type { ShardContext } from '../context.js';
import type { Timer } from '../runtime.js';
import type { ConfirmedMaster } from './link-recovery.js';
import { askReplicas, hasLoadedAof, decideOnRestart, YOUNG_SECONDS } from './restart-decision.js';

/** How long the shard is held for a replica that may hold more data and does not answer. */
const MAX_WAIT_MS = 10_000;

export class RestartWatch {
  /** When the shard began to be held because of a restart, or -1 if it is not. */
  private heldSince = -1;
  private hasRequestedFailover = false;
  private known: { readonly address: Address; readonly master: ConfirmedMaster } | null = null;

  constructor(
    private readonly context: ShardContext,
    private readonly requestFailover: (master: Address) => void,
  ) {}

  get isHolding(): boolean {
    return this.heldSince >= 0;
  }

  /**
   * Calls `then` with whether the master may serve. Returns a handle that cancels the check, or
   * null if `then` has already been called.
   */
  check(
    address: Address,
    master: ConfirmedMaster,
    replicas: readonly ReplicaEntry[],
    then: (mayServe: boolean) => void,
  ): Timer | null {
    const { context, known } = this;
    const { options, runtime, log } = context;
    const isKnown = known !== null && isSameAddress(known.address, address);
    const formerId = this.idBeforeRestart(address, master);
    const mayHaveRestarted = isKnown ? formerId !== null : master.uptimeSeconds < YOUNG_SECONDS;
    const isWanted = options.failover.onMasterRestart === 'promote' && !context.isCluster;
    if (!isWanted || !mayHaveRestarted || replicas.length === 0) {
      then(true);
      return null;
    }
    return askReplicas(context, replicas, (contents) => {
      const decision = decideOnRestart(master.contents, contents, formerId);
      const isOverdue = this.isHolding && runtime.now() - this.heldSince > MAX_WAIT_MS;
      if (decision === 'accept' || (decision === 'wait' && isOverdue)) return then(true);
      if (!this.isHolding) this.heldSince = runtime.now();
      if (decision === 'promote') {
        const message = 'the master has restarted with less than its replicas hold; replacing it';
        if (!this.hasRequestedFailover) log.warn({ master: formatAddress(address) }, message);
        this.hasRequestedFailover = true;
        this.requestFailover(address);
      }
      then(false);
    });
  }

  /**
   * Records the master that now serves, and logs an error if it has restarted and lost data.
   * `highest` is the highest known offset of the stream that the shard followed until now.
   */
  onServing(
    address: Address,
    master: ConfirmedMaster,
    hasReplicas: boolean,
    highest: number,
  ): void {
    const { log, options, isCluster } = this.context;
    const formerId = this.idBeforeRestart(address, master);
    const { replication, contents } = master;
    const isWhole = replication?.formerId === formerId && replication.divergedAt >= highest;
    this.known = { address, master };
    this.heldSince = -1;
    this.hasRequestedFailover = false;
    if (formerId === null || !hasReplicas || isWhole || hasLoadedAof(contents)) return;
    const isAvoidable = options.failover.onMasterRestart === 'accept' && !isCluster;
    log.error(
      { master: formatAddress(address), keys: contents.keys },
      'the master has restarted without its latest data, and its replicas will copy that; ' +
        (isAvoidable ? 'failover.onMasterRestart: promote prevents this' : 'an AOF prevents this'),
    );
  }

  /**
   * Returns the master's replication id before its restart. Returns null unless the master that
   * last served was another process at this same address.
   */
  private idBeforeRestart(address: Address, { runId }: ConfirmedMaster): string | null {
    const { known } = this;
    const hasRestarted =
      known !== null && isSameAddress(known.address, address) && known.master.runId !== runId;
    return hasRestarted ? (known.master.replication?.id ?? null) : null;
  }
}
