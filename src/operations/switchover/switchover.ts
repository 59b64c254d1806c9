// Changes a shard's master under Sentinel without losing a write, even one that bypassed the
// proxies.

import { setTimeout as sleep } from 'node:timers/promises';
import type { Settings } from '../../config/settings.js';
import { formatAddress, isSameAddress, type Address } from '../../io/address.js';
import type { FailoverLock } from '../../topology/failover-lock.js';
import { FleetConnections } from '../fleet-connections.js';
import { catchUp } from './catch-up.js';
import { stepsUnderSentinel } from './dry-run.js';
import { switchoverInCluster } from './in-cluster.js';
import type { SwitchoverOptions } from './options.js';
import { planSwitchover, type Plan, type PriorityChange } from './plan.js';
import { promote } from './promotion.js';
import { checkReadOnly, checkSuccessors, checkUnlisted } from './write-loss-checks.js';
import { readSentinelState, runPreflight, type PreflightResult } from './preflight.js';
import { pollUntil } from './poll-until.js';
import { WritePause } from './write-pause.js';

export type { SwitchoverOptions };

/** Sentinel reads a replica's INFO every ten seconds. */
const SENTINEL_NOTICES_MS = 15_000;
const APPROACH_MS = 3000;
const PREFLIGHT_GAP_MS = 200;
/** If the old master cannot be told, Sentinel demotes it within about ten seconds. */
const DEMOTION_MS = 30_000;
/** A PING takes this many bytes in the replication stream. */
const PING_BYTES = 14;

class Switchover {
  private readonly leader: Address;
  private readonly master: Address;
  private readonly pause: WritePause;
  private readonly changed: PriorityChange[] = [];

  constructor(
    private readonly connections: FleetConnections,
    private readonly options: SwitchoverOptions,
    private readonly preflight: PreflightResult,
    private readonly plan: Plan,
    private readonly lock: FailoverLock,
  ) {
    this.leader = preflight.sentinels[0]!;
    this.master = preflight.master;
    this.pause = new WritePause(connections, preflight.master);
  }

  async run(): Promise<Address> {
    try {
      await this.applyPriorityChanges();
      // The replica catches up before writes are paused, so that its lag does not delay clients.
      await this.catchUp(APPROACH_MS);
      const successor = await this.switchWhilePaused();
      await this.finish(successor);
      return successor;
    } finally {
      for (const change of this.changed) await this.restorePriority(change);
    }
  }

  private async applyPriorityChanges(): Promise<void> {
    const { connections, options, leader } = this;
    const changes = this.plan.priorityChanges;
    if (changes.length === 0) return;
    for (const change of changes) {
      const { address, from, to } = change;
      await connections.node(address, 'CONFIG', 'SET', 'replica-priority', to);
      this.changed.push(change);
      options.onStep(`set replica-priority of ${formatAddress(address)} to ${to}, from ${from}`);
    }
    options.onStep('waiting up to 10 s for Sentinel to notice');
    const isNoticed = await pollUntil(SENTINEL_NOTICES_MS, async () => {
      options.signal?.throwIfAborted();
      const { replicas } = await readSentinelState(connections, leader, options.shard);
      return changes.every(({ address, to }) =>
        replicas.some(
          (it) =>
            isSameAddress(it.address, address) && Number(it.fields.get('slave-priority')) === to,
        ),
      );
    });
    if (!isNoticed) throw new Error('Sentinel did not notice the new replica-priority');
  }

  private async restorePriority({ address, from }: PriorityChange): Promise<void> {
    const name = formatAddress(address);
    try {
      await this.connections.node(address, 'CONFIG', 'SET', 'replica-priority', from);
      await this.rewriteConfig(address);
      this.options.onStep(`restored replica-priority of ${name} to ${from}`);
    } catch (error) {
      this.options.onStep(
        `set replica-priority back to ${from} by hand: ${(error as Error).message}`,
      );
    }
  }

  private catchUp(ms: number): Promise<number> {
    const nodes = { master: this.master, successors: this.plan.successors };
    return catchUp(this.connections, nodes, ms, this.options.signal);
  }

  /** Pauses writes, promotes the replica, demotes the old master, and releases the writes. */
  private async switchWhilePaused(): Promise<Address> {
    const { connections, options, pause, master, leader } = this;
    const { successors } = this.plan;
    await this.lock.check();
    const pausedAt = performance.now();
    let successor: Address;
    let offset: number;
    try {
      await pause.begin();
      options.onStep(`paused writes on ${formatAddress(master)}`);
      offset = await this.catchUp(options.catchUpMs);
      await this.checkAgain();
      if (pause.hasLapsed) throw new Error('the pause ran out before the replica caught up');
      options.onStep(`the replica has caught up, at offset ${offset}`);
      successor = await promote(connections, { leader, master, successors }, options);
    } catch (error) {
      await pause.release();
      options.onStep(`rolled back: writes are released on ${formatAddress(master)}`);
      throw error;
    }
    options.onStep(`${formatAddress(successor)} is master`);

    const { lastOffset, hasLapsed } = await this.demote(successor).finally(() => pause.release());
    options.onStep(`released writes after ${Math.round(performance.now() - pausedAt)} ms`);
    await this.rewriteConfig(master);
    // The next switchover must not change priorities before this one has put them back.
    await connections.lock(successor).catch(() => {});

    const { divergedAt } = await connections.replicationOf(successor);
    const refuse = (cause: string): never => {
      throw new Error(`the master has changed, but writes may have been lost: ${cause}`);
    };
    if (hasLapsed) refuse('the pause ran out midway');
    if (divergedAt < offset) refuse('Sentinel promoted another replica');
    // A paused master adds nothing to its stream but pings.
    if (Math.max(lastOffset - divergedAt, 0) % PING_BYTES !== 0)
      refuse('another client ended the pause');
    return successor;
  }

  /** Changing priorities takes seconds, in which a replica may have come or gone. */
  private async checkAgain(): Promise<void> {
    const { connections, options } = this;
    const sentinelState = await readSentinelState(connections, this.leader, options.shard);
    if (sentinelState.isFailingOver || !isSameAddress(sentinelState.view.master, this.master)) {
      throw new Error('another failover has begun');
    }
    checkSuccessors(sentinelState, this.plan.successors);
    if (sentinelState.hiddenReplicas > this.preflight.sentinelState.hiddenReplicas) {
      await checkUnlisted(connections, sentinelState, options);
    }
    await this.lock.check();
  }

  /**
   * Left to Sentinel, the old master would go on taking writes for another ten seconds. So the pause lasts
   * until it is a replica, whoever makes it one.
   */
  private async demote(successor: Address): Promise<{ lastOffset: number; hasLapsed: boolean }> {
    const { connections, options, master } = this;
    let offset = 0;
    let failure: string | null = null;
    const info = await pollUntil(DEMOTION_MS, async () => {
      const [before, order, after] = await Promise.allSettled([
        connections.replicationOf(master),
        connections.node(master, 'REPLICAOF', successor.host, successor.port),
        connections.node(master, 'INFO', 'replication'),
      ]);
      if (before.status === 'fulfilled' && before.value.role === 'master')
        offset = before.value.offset;
      if (after.status === 'fulfilled' && /^role:slave/m.test(String(after.value)))
        return String(after.value);
      if (order.status === 'rejected' && failure === null) {
        failure = (order.reason as Error).message;
        options.onStep(`writes stay paused until the old master is a replica: ${failure}`);
      }
      return false;
    });
    if (info === false) {
      throw new Error(
        `the master has changed, but ${formatAddress(master)} could not be demoted, and writes that reach it are lost`,
      );
    }
    options.onStep(`${formatAddress(master)} is its replica`);
    if (/^slave_read_only:0/m.test(info) && !options.allowsWritableReplicas) {
      await connections.node(master, 'CONFIG', 'SET', 'replica-read-only', 'yes');
      options.onStep(`set replica-read-only of ${formatAddress(master)} to yes, from no`);
    }
    return { lastOffset: offset, hasLapsed: this.pause.hasLapsed };
  }

  private async finish(successor: Address): Promise<void> {
    const { connections, options } = this;
    const isAgreed = await pollUntil(SENTINEL_NOTICES_MS, async () => {
      const sentinelStates = await Promise.all(
        this.preflight.sentinels.map((it) =>
          readSentinelState(connections, it, options.shard).catch(() => null),
        ),
      );
      return sentinelStates.every(
        (it) => it === null || (isSameAddress(it.view.master, successor) && !it.isFailingOver),
      );
    });
    options.onStep(
      isAgreed ? 'the sentinels agree' : 'the sentinels are still reconfiguring replicas',
    );
    // Sentinel also kills these on a demotion, so that direct clients look the master up again.
    for (const type of ['normal', 'pubsub']) {
      await connections.node(this.master, 'CLIENT', 'KILL', 'TYPE', type).catch(() => {});
    }
    // Until Sentinel has heard from the old master as a replica, it could not fail over to it.
    await pollUntil(APPROACH_MS, async () => {
      const sentinelState = await readSentinelState(connections, this.leader, options.shard).catch(
        () => null,
      );
      return !!sentinelState?.replicas.some(
        ({ address, flags, fields }) =>
          isSameAddress(address, this.master) && flags.length === 1 && fields.get('runid') !== '',
      );
    });
  }

  /** CONFIG REWRITE fails on a node without a config file, and then there is nothing to update. */
  private async rewriteConfig(address: Address): Promise<void> {
    await this.connections.node(address, 'CONFIG', 'REWRITE').catch(() => {});
  }
}

/**
 * Repeats the preflight until Sentinel has every replica's current priority. Sentinel reads the
 * priorities again as a failover starts, so one that it has not yet seen could change its choice.
 */
async function preflightOncePrioritiesSettle(
  connections: FleetConnections,
  settings: Settings,
  options: SwitchoverOptions,
): Promise<PreflightResult> {
  let hasWaited = false;
  const found = await pollUntil(SENTINEL_NOTICES_MS, async () => {
    options.signal?.throwIfAborted();
    const now = await runPreflight(connections, settings, options.shard);
    if (now.candidates.every((it) => (it.ownPriority ?? it.priority) === it.priority)) return now;
    if (!hasWaited)
      options.onStep('a replica-priority has just changed; waiting for Sentinel to see that');
    hasWaited = true;
    await sleep(PREFLIGHT_GAP_MS);
    return false;
  });
  if (found === false) throw new Error("Sentinel has not noticed a replica's new replica-priority");
  return found;
}

/** Resolves with the shard's master, which after a dry run is the same as before. */
export async function switchover(settings: Settings, options: SwitchoverOptions): Promise<Address> {
  const connections = new FleetConnections(settings);
  try {
    if (settings.cluster.length > 0)
      return await switchoverInCluster(connections, settings, options);
    const { master } = await runPreflight(connections, settings, options.shard);
    if (isSameAddress(master, options.to)) {
      options.onStep(`${formatAddress(master)} is the master already`);
      return master;
    }
    const lock = await (options.isDryRun
      ? connections.checkUnlocked(master)
      : connections.lock(master));
    // Whoever held the lock until now may have changed the priorities, or the master.
    const found = await preflightOncePrioritiesSettle(connections, settings, options);
    if (!isSameAddress(found.master, master)) throw new Error('the master has just changed');
    const plan = planSwitchover(found.candidates, options.to);
    await checkReadOnly(connections, master, options);
    await checkUnlisted(connections, found.sentinelState, options);
    const successors = plan.successors.map(formatAddress).join(' or ');
    options.onStep(`checked: quorum, no failover under way, ${successors} in sync`);
    if (lock !== null) return await new Switchover(connections, options, found, plan, lock).run();
    await catchUp(
      connections,
      { master, successors: plan.successors },
      APPROACH_MS,
      options.signal,
    );
    const facts = { master, leader: found.sentinels[0]!, catchUpMs: options.catchUpMs };
    for (const step of stepsUnderSentinel(plan, facts)) options.onStep(step);
    return master;
  } finally {
    connections.close();
  }
}
