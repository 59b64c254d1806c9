// A planned change of master that loses no write, whether or not it came through a proxy.

import { setTimeout as sleep } from 'node:timers/promises';
import type { Settings } from '../../config/settings.js';
import { formatAddress, isSameAddress, type Address } from '../../io/address.js';
import type { FailoverLock } from '../../topology/failover-lock.js';
import { FleetAccess } from '../fleet-access.js';
import { switchoverInCluster } from './in-cluster.js';
import type { SwitchoverOptions } from './options.js';
import { planSwitchover, type Plan, type PriorityChange } from './plan.js';
import { promote } from './promotion.js';
import { checkReadOnly, checkSuccessors, checkUnlisted } from './risks.js';
import { opinionOf, survey, type Survey } from './preflight.js';
import { within } from './poll-until.js';
import { WritePause } from './write-pause.js';

export type { SwitchoverOptions };

/** Sentinel reads a replica's INFO every ten seconds. */
const SENTINEL_NOTICES_MS = 15_000;
const APPROACH_MS = 3000;
const SURVEY_GAP_MS = 200;
/** If the old master cannot be told, Sentinel demotes it within about ten seconds. */
const DEMOTION_MS = 30_000;
/** The size of a PING in the replication stream. */
const PING_BYTES = 14;

class Switchover {
  private readonly leader: Address;
  private readonly master: Address;
  private readonly pause: WritePause;
  private readonly changed: PriorityChange[] = [];

  constructor(
    private readonly access: FleetAccess,
    private readonly options: SwitchoverOptions,
    private readonly survey: Survey,
    private readonly plan: Plan,
    private readonly lock: FailoverLock,
  ) {
    this.leader = survey.sentinels[0]!;
    this.master = survey.master;
    this.pause = new WritePause(access, survey.master);
  }

  async run(): Promise<Address> {
    try {
      await this.steer();
      // Before the pause, so that a lagging replica costs clients nothing.
      await this.catchUp(APPROACH_MS);
      const successor = await this.handOver();
      await this.finish(successor);
      return successor;
    } finally {
      for (const change of this.changed) await this.restorePriority(change);
    }
  }

  private async steer(): Promise<void> {
    const { access, options, leader } = this;
    const changes = this.plan.priorityChanges;
    if (changes.length === 0) return;
    for (const change of changes) {
      const { address, from, to } = change;
      await access.node(address, 'CONFIG', 'SET', 'replica-priority', to);
      this.changed.push(change);
      options.onStep(`set replica-priority of ${formatAddress(address)} to ${to}, from ${from}`);
    }
    options.onStep('waiting up to 10 s for Sentinel to notice');
    const isNoticed = await within(SENTINEL_NOTICES_MS, async () => {
      options.signal?.throwIfAborted();
      const { replicas } = await opinionOf(access, leader, options.shard);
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
      await this.access.node(address, 'CONFIG', 'SET', 'replica-priority', from);
      await this.persist(address);
      this.options.onStep(`restored replica-priority of ${name} to ${from}`);
    } catch (error) {
      this.options.onStep(
        `set replica-priority back to ${from} by hand: ${(error as Error).message}`,
      );
    }
  }

  /** Waits until every possible successor has the master's present offset, and returns that. */
  private async catchUp(ms: number): Promise<number> {
    const { access, options } = this;
    const { id, offset } = await access.replicationOf(this.master);
    let behind = '';
    const isLevel = await within(ms, async () => {
      options.signal?.throwIfAborted();
      for (const address of this.plan.successors) {
        // A replica that has frozen must not keep the master paused for a whole command timeout.
        const replica = await Promise.race([
          access.replicationOf(address).catch(() => null),
          sleep(ms, null, { ref: false }),
        ]);
        if (replica?.id === id && replica.offset >= offset) continue;
        const gap =
          replica?.id === id ? `is ${offset - replica.offset} bytes behind` : 'is not following';
        behind = `${formatAddress(address)} ${gap}`;
        return false;
      }
      return true;
    });
    if (!isLevel) throw new Error(`the replica did not catch up within ${ms} ms: ${behind}`);
    return offset;
  }

  /** The part for which writes are paused. */
  private async handOver(): Promise<Address> {
    const { access, options, pause, master, leader } = this;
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
      successor = await promote(access, { leader, master, successors }, options);
    } catch (error) {
      await pause.release();
      options.onStep(`rolled back: writes are released on ${formatAddress(master)}`);
      throw error;
    }
    options.onStep(`${formatAddress(successor)} is master`);

    const { lastOffset, hasLapsed } = await this.demote(successor).finally(() => pause.release());
    options.onStep(`released writes after ${Math.round(performance.now() - pausedAt)} ms`);
    await this.persist(master);
    // The next switchover must not change priorities before this one has put them back.
    await access.lock(successor).catch(() => {});

    const { divergedAt } = await access.replicationOf(successor);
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

  /** Steering takes seconds, in which a replica may have come or gone. */
  private async checkAgain(): Promise<void> {
    const { access, options } = this;
    const sentinelReply = await opinionOf(access, this.leader, options.shard);
    if (sentinelReply.isFailingOver || !isSameAddress(sentinelReply.view.master, this.master)) {
      throw new Error('another failover has begun');
    }
    checkSuccessors(sentinelReply, this.plan.successors);
    if (sentinelReply.hiddenReplicas > this.survey.sentinelReply.hiddenReplicas) {
      await checkUnlisted(access, sentinelReply, options);
    }
    await this.lock.check();
  }

  /**
   * Left to Sentinel, the old master would go on taking writes for another ten seconds. So the pause lasts
   * until it is a replica, whoever makes it one.
   */
  private async demote(successor: Address): Promise<{ lastOffset: number; hasLapsed: boolean }> {
    const { access, options, master } = this;
    let offset = 0;
    let failure: string | null = null;
    const info = await within(DEMOTION_MS, async () => {
      const [before, order, after] = await Promise.allSettled([
        access.replicationOf(master),
        access.node(master, 'REPLICAOF', successor.host, successor.port),
        access.node(master, 'INFO', 'replication'),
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
      await access.node(master, 'CONFIG', 'SET', 'replica-read-only', 'yes');
      options.onStep(`set replica-read-only of ${formatAddress(master)} to yes, from no`);
    }
    return { lastOffset: offset, hasLapsed: this.pause.hasLapsed };
  }

  private async finish(successor: Address): Promise<void> {
    const { access, options } = this;
    const isAgreed = await within(SENTINEL_NOTICES_MS, async () => {
      const sentinelReplies = await Promise.all(
        this.survey.sentinels.map((it) => opinionOf(access, it, options.shard).catch(() => null)),
      );
      return sentinelReplies.every(
        (it) => it === null || (isSameAddress(it.view.master, successor) && !it.isFailingOver),
      );
    });
    options.onStep(
      isAgreed ? 'the sentinels agree' : 'the sentinels are still reconfiguring replicas',
    );
    // As Sentinel would have: clients that bypass the proxy then look the master up again.
    for (const type of ['normal', 'pubsub']) {
      await access.node(this.master, 'CLIENT', 'KILL', 'TYPE', type).catch(() => {});
    }
    // Until Sentinel has heard from the old master as a replica, it could not fail over to it.
    await within(APPROACH_MS, async () => {
      const sentinelReply = await opinionOf(access, this.leader, options.shard).catch(() => null);
      return !!sentinelReply?.replicas.some(
        ({ address, flags, fields }) =>
          isSameAddress(address, this.master) && flags.length === 1 && fields.get('runid') !== '',
      );
    });
  }

  /** Fails on a node that was started without a config file, which then has nothing to update. */
  private async persist(address: Address): Promise<void> {
    await this.access.node(address, 'CONFIG', 'REWRITE').catch(() => {});
  }
}

/** Sentinel reads the priorities afresh as a failover starts, so one that it has yet to see would decide. */
async function settledSurvey(
  access: FleetAccess,
  settings: Settings,
  options: SwitchoverOptions,
): Promise<Survey> {
  let hasWaited = false;
  const found = await within(SENTINEL_NOTICES_MS, async () => {
    options.signal?.throwIfAborted();
    const now = await survey(access, settings, options.shard);
    if (now.candidates.every((it) => (it.ownPriority ?? it.priority) === it.priority)) return now;
    if (!hasWaited)
      options.onStep('a replica-priority has just changed; waiting for Sentinel to see that');
    hasWaited = true;
    await sleep(SURVEY_GAP_MS);
    return false;
  });
  if (found === false) throw new Error("Sentinel has not noticed a replica's new replica-priority");
  return found;
}

/** Resolves with the new master. */
export async function switchover(settings: Settings, options: SwitchoverOptions): Promise<Address> {
  const access = new FleetAccess(settings);
  try {
    if (settings.cluster.length > 0) return await switchoverInCluster(access, settings, options);
    const { master } = await survey(access, settings, options.shard);
    if (isSameAddress(master, options.to)) {
      options.onStep(`${formatAddress(master)} is the master already`);
      return master;
    }
    const lock = await access.lock(master);
    // Whoever held the lock until now may have changed the priorities, or the master.
    const found = await settledSurvey(access, settings, options);
    if (!isSameAddress(found.master, master)) throw new Error('the master has just changed');
    const plan = planSwitchover(found.candidates, options.to);
    await checkReadOnly(access, master, options);
    await checkUnlisted(access, found.sentinelReply, options);
    const successors = plan.successors.map(formatAddress).join(' or ');
    options.onStep(`checked: quorum, no failover under way, ${successors} in sync`);
    return await new Switchover(access, options, found, plan, lock).run();
  } finally {
    access.close();
  }
}
