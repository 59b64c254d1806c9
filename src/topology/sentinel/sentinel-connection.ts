// Keeps in touch with one sentinel: subscribes to its events, polls it, and reconnects.

import { isIP } from 'node:net';
import type { Settings } from '../../config/settings.js';
import { isSameAddress, type Address } from '../../io/address.js';
import { tlsHint } from '../../io/tls.js';
import { ControlClient, withControlClient } from '../control-client.js';
import { CredentialsError, mayBeTlsMismatch, ReplyError } from '../control-connection.js';
import type { Failover } from './merge-views.js';
import {
  addressOf,
  colleaguesIn,
  EVENTS,
  instancesIn,
  readEvent,
  readView,
  type KnownSentinel,
  type FailoverStep,
  type SentinelView,
} from './view.js';

export type SentinelState =
  | { readonly kind: 'new' | 'connected' }
  | { readonly kind: 'unreachable' | 'wrong-credentials'; readonly detail: string };

/** An election that names no leader this soon is stuck, and Sentinel would sit on it for 10 s. */
const ELECTION_MS = 2000;
/** How long a promotion is still believed in after its leader was last heard of. */
const PROMOTION_MS = 3000;
/** Each round asks for this many masters' addresses, and one in so many for all about those shards. */
const SPOT = { shards: 8, roundsPerThorough: 10 };
/** How often a host name is tried afresh, since it may have been pointed at other sentinels. */
const NAME_CHECK_MS = 5000;
const FAILOVER_POLL_MS = 100;
const RETRY_MS = { first: 50, longest: 2000 };

export class SentinelConnection {
  state: SentinelState = { kind: 'new' };
  id: string | null = null;
  /** By shard, while connected; null for a shard that this sentinel does not monitor. */
  readonly views = new Map<string, SentinelView | null>();
  /** The names that it monitors; read only when it lacks one of ours. */
  monitored: readonly string[] = [];
  private readonly colleaguesByShard = new Map<string, KnownSentinel[]>();
  private readonly failovers = new Map<string, FailoverStep & { until: number }>();

  private clients: ControlClient[] = [];
  /** Shards to ask about again. */
  private readonly stale = new Set<string>();
  private wake: () => void = () => {};
  private rounds = Math.floor(Math.random() * SPOT.roundsPerThorough);
  private isClosed = false;

  constructor(
    readonly address: Address,
    private readonly shards: readonly string[],
    private readonly options: Settings['sentinel'],
    private readonly onChange: (peer: SentinelConnection, shards: readonly string[]) => void,
  ) {
    void this.run();
  }

  get knownSentinels(): KnownSentinel[] {
    return [...this.colleaguesByShard.values()].flat();
  }

  knownSentinelsFor(shard: string): readonly KnownSentinel[] {
    return this.colleaguesByShard.get(shard) ?? [];
  }

  failoverOf(shard: string): Failover | null {
    const failover = this.failovers.get(shard);
    if (failover === undefined || failover.until <= performance.now()) return null;
    return { ...failover, epoch: this.views.get(shard)?.epoch ?? Infinity };
  }

  refresh(shard: string): void {
    this.stale.add(shard);
    if (this.state.kind === 'connected') this.wake();
  }

  forget(shard: string): void {
    for (const known of [this.views, this.colleaguesByShard, this.failovers]) known.delete(shard);
  }

  close(): void {
    this.isClosed = true;
    for (const client of this.clients) client.close();
    this.wake();
  }

  private async run(): Promise<void> {
    for (let failures = 0; !this.isClosed; failures++) {
      const startedAt = performance.now();
      try {
        await this.follow();
      } catch (error) {
        const { message: detail } = error as Error;
        const isDenied = error instanceof CredentialsError || /^(NOPERM|NOAUTH)/.test(detail);
        this.state = { kind: isDenied ? 'wrong-credentials' : 'unreachable', detail };
      }
      for (const client of this.clients) client.close();
      if (this.isClosed) return;
      this.views.clear();
      this.colleaguesByShard.clear();
      this.onChange(this, this.shards);
      if (performance.now() - startedAt > RETRY_MS.longest) failures = 0;
      await this.sleep(jittered(Math.min(RETRY_MS.first * 2 ** failures, RETRY_MS.longest)));
    }
  }

  /** Ends only with an error, or when closed. */
  private async follow(): Promise<void> {
    const { options } = this;
    const asker = new ControlClient(this.address, options);
    const listener = new ControlClient(this.address, options);
    this.clients = [asker, listener];
    await Promise.all(this.clients.map((client) => client.open())).catch((error: Error) => {
      if (!mayBeTlsMismatch(error, options)) throw error;
      throw new Error(`${error.message}; ${tlsHint(options, 'sentinel')}`);
    });
    // Subscribed before the first poll, so that no change falls between the two.
    await listener.subscribe(EVENTS, (channel, payload) => this.onEvent(channel, payload));
    const id = await asker.call('SENTINEL', 'MYID').catch(orNull);
    this.id = typeof id === 'string' ? id : null;

    let pollDueAt = 0;
    let nameCheckedAt = isIP(this.address.host) === 0 ? performance.now() : Infinity;
    for (const client of this.clients) {
      client.onClose = () => {
        pollDueAt = 0;
        if (this.state.kind === 'connected') this.wake();
      };
    }
    while (!this.isClosed) {
      if (performance.now() >= pollDueAt) {
        pollDueAt = performance.now() + jittered(options.pollMs);
        // A subscription that has died in silence would otherwise never be noticed.
        await Promise.all([listener.call('PING'), this.spotCheck(asker)]);
      }
      if (performance.now() - nameCheckedAt >= NAME_CHECK_MS) {
        nameCheckedAt = performance.now();
        void this.checkName(asker);
      }
      await this.poll(asker);
      if (this.stale.size > 0) continue;
      const pause = pollDueAt - performance.now();
      await this.sleep(this.failovers.size > 0 ? Math.min(pause, FAILOVER_POLL_MS) : pause);
      for (const shard of this.failovers.keys()) this.stale.add(shard);
    }
  }

  /** A name that stands for several sentinels may lead to any that this one lists. */
  private async checkName(asker: ControlClient): Promise<void> {
    const id = await withControlClient(this.address, this.options, (client) =>
      client.call('SENTINEL', 'MYID'),
    ).catch(() => null);
    if (id === null || id === this.id || this.knownSentinels.some((it) => it.id === id)) return;
    asker.close('its name now leads to another sentinel');
  }

  /** For events that were lost. Its cost does not grow with the shards, nor much with a thousand proxies. */
  private async spotCheck(asker: ControlClient): Promise<void> {
    const { shards, views, stale } = this;
    const share = (round: number): string[] =>
      shards
        .slice(0, SPOT.shards)
        .map((_, n) => shards[(round * SPOT.shards + n) % shards.length]!);
    const round = this.rounds++;
    const thorough =
      round % SPOT.roundsPerThorough === 0 ? share(round / SPOT.roundsPerThorough) : [];
    for (const shard of [...thorough, ...shards.filter((it) => !views.get(it))]) stale.add(shard);
    const check = async (shard: string): Promise<void> => {
      const reply = await asker.call('SENTINEL', 'GET-MASTER-ADDR-BY-NAME', shard);
      const master = Array.isArray(reply) ? addressOf(reply[0], reply[1]) : null;
      if (!isSameAddress(master, views.get(shard)?.master ?? null)) stale.add(shard);
    };
    await Promise.all(
      share(round)
        .filter((it) => !stale.has(it))
        .map(check),
    );
  }

  private async poll(asker: ControlClient): Promise<void> {
    const shards = [...this.stale];
    this.stale.clear();
    await Promise.all(shards.map((shard) => this.pollShard(asker, shard)));
    if (shards.some((shard) => this.views.get(shard) === null)) {
      const masters = instancesIn(await asker.call('SENTINEL', 'MASTERS'));
      this.monitored = masters.map(({ fields }) => String(fields.get('name')));
    }
    this.state = { kind: 'connected' };
    if (!this.isClosed) this.onChange(this, shards);
  }

  private async pollShard(asker: ControlClient, shard: string): Promise<void> {
    const before = this.failovers.get(shard);
    const [master, address, replicas, sentinels] = await Promise.all(
      ['MASTER', 'GET-MASTER-ADDR-BY-NAME', 'SLAVES', 'SENTINELS'].map((question) =>
        asker.call('SENTINEL', question, shard).catch((error: Error) => {
          if (error.message.includes('No such master')) return null;
          throw error;
        }),
      ),
    );
    const view = readView(master, address, replicas, performance.now());
    this.views.set(shard, view);
    this.colleaguesByShard.set(shard, colleaguesIn(instancesIn(sentinels)));
    // An event that came meanwhile may be newer than this answer.
    if (this.failovers.get(shard) !== before) return;
    const step = view?.failover ?? null;
    if (step === null) this.failovers.delete(shard);
    else if (step.phase !== 'electing' || before?.phase !== 'electing')
      this.noteFailover(shard, step);
  }

  private onEvent(channel: string, payload: string): void {
    const event = readEvent(channel, payload);
    if (event === null || !this.shards.includes(event.shard)) return;
    if (event.failover !== null) {
      this.noteFailover(event.shard, event.failover);
      this.onChange(this, [event.shard]);
    }
    this.refresh(event.shard);
  }

  private noteFailover(shard: string, step: FailoverStep): void {
    const bound = step.phase === 'electing' ? ELECTION_MS : PROMOTION_MS;
    this.failovers.set(shard, { ...step, until: performance.now() + bound });
  }

  private sleep(ms: number): Promise<void> {
    return new Promise((resolve) => {
      const timer = setTimeout(resolve, this.isClosed ? 0 : Math.max(ms, 0));
      this.wake = () => {
        clearTimeout(timer);
        resolve();
      };
    });
  }
}

function jittered(ms: number): number {
  return ms * (0.75 + Math.random() / 2);
}

/** For a question that older sentinels do not know. */
function orNull(error: unknown): null {
  if (error instanceof ReplyError) return null;
  throw error;
}
