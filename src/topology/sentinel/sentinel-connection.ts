// Keeps in touch with one sentinel: subscribes to its events, polls it, and reconnects.

import { isIP } from 'node:net';
import type { Settings } from '../../config/settings.js';
import { isSameAddress, type Address } from '../../io/address.js';
import { backoffMs, type Backoff } from '../../io/backoff.js';
import { tlsHint } from '../../io/tls.js';
import { ControlClient, withControlClient } from '../control-client.js';
import { CredentialsError, mayBeTlsMismatch, ReplyError } from '../control-connection.js';
import type { Failover } from './merge-views.js';
import {
  addressOf,
  knownSentinelsIn,
  EVENTS,
  instancesIn,
  readEvent,
  readView,
  type FailoverStep,
  type KnownSentinel,
  type SentinelView,
} from './view.js';

export type SentinelState =
  | { readonly kind: 'new' | 'connected' }
  | { readonly kind: 'unreachable' | 'wrong-credentials'; readonly detail: string };

/** An election with no leader after this long counts as stuck, though Sentinel waits for 10 s. */
const ELECTION_MS = 2000;
/** A promotion counts as under way for this long after its leader last reported it. */
const PROMOTION_MS = 3000;
/**
 * Each poll asks for the master's address of this many shards. Once in `roundsPerThorough` polls,
 * that many shards are read in full.
 */
const SPOT_CHECK = { shards: 8, roundsPerThorough: 10 };
/** A host name is connected to again this often, since it may now lead to other sentinels. */
const NAME_CHECK_MS = 5000;
const FAILOVER_POLL_MS = 100;
const RETRY: Backoff = { firstMs: 50, longestMs: 2000 };

export class SentinelConnection {
  state: SentinelState = { kind: 'new' };
  id: string | null = null;
  /**
   * Holds each shard's view while connected. It is null for a shard that the sentinel does not
   * monitor.
   */
  readonly views = new Map<string, SentinelView | null>();
  /**
   * Lists the masters that the sentinel monitors. It is read only if one of our shards is missing.
   */
  monitored: readonly string[] = [];
  private readonly knownSentinelsByShard = new Map<string, KnownSentinel[]>();
  private readonly failovers = new Map<string, FailoverStep & { until: number }>();

  private clients: ControlClient[] = [];
  /** The next poll asks about these shards. */
  private readonly stale = new Set<string>();
  private wake: () => void = () => {};
  private rounds = Math.floor(Math.random() * SPOT_CHECK.roundsPerThorough);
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
    return [...this.knownSentinelsByShard.values()].flat();
  }

  knownSentinelsFor(shard: string): readonly KnownSentinel[] {
    return this.knownSentinelsByShard.get(shard) ?? [];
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
    for (const known of [this.views, this.knownSentinelsByShard, this.failovers])
      known.delete(shard);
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
      this.knownSentinelsByShard.clear();
      this.onChange(this, this.shards);
      if (performance.now() - startedAt > RETRY.longestMs) failures = 0;
      await this.sleep(jittered(backoffMs(RETRY, failures)));
    }
  }

  /** Connects, subscribes and polls. It ends only with an error, or when this object is closed. */
  private async follow(): Promise<void> {
    const { options } = this;
    const queries = new ControlClient(this.address, options);
    const subscriber = new ControlClient(this.address, options);
    this.clients = [queries, subscriber];
    await Promise.all(this.clients.map((client) => client.open())).catch((error: Error) => {
      if (!mayBeTlsMismatch(error, options)) throw error;
      throw new Error(`${error.message}; ${tlsHint(options, 'sentinel')}`);
    });
    // The subscription comes before the first poll, so that no change falls between the two.
    await subscriber.subscribe(EVENTS, (channel, payload) => this.onEvent(channel, payload));
    const id = await queries.call('SENTINEL', 'MYID').catch(orNull);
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
        // The subscriber is pinged, because a connection that died silently would never be noticed.
        await Promise.all([subscriber.call('PING'), this.spotCheck(queries)]);
      }
      if (performance.now() - nameCheckedAt >= NAME_CHECK_MS) {
        nameCheckedAt = performance.now();
        void this.checkName(queries);
      }
      await this.poll(queries);
      if (this.stale.size > 0) continue;
      const pause = pollDueAt - performance.now();
      await this.sleep(this.failovers.size > 0 ? Math.min(pause, FAILOVER_POLL_MS) : pause);
      for (const shard of this.failovers.keys()) this.stale.add(shard);
    }
  }

  /**
   * Reconnects if the host name now leads to an unknown sentinel. A name may stand for several
   * sentinels, so any that this one lists is accepted.
   */
  private async checkName(queries: ControlClient): Promise<void> {
    const id = await withControlClient(this.address, this.options, (client) =>
      client.call('SENTINEL', 'MYID'),
    ).catch(() => null);
    if (id === null || id === this.id || this.knownSentinels.some((it) => it.id === id)) return;
    queries.close('its name now leads to another sentinel');
  }

  /**
   * Checks a few shards in each poll, in case an event was lost. The cost does not grow with the
   * number of shards, and stays small for a sentinel with a thousand proxies.
   */
  private async spotCheck(queries: ControlClient): Promise<void> {
    const { shards, views, stale } = this;
    const shardsInRound = (round: number): string[] =>
      shards
        .slice(0, SPOT_CHECK.shards)
        .map((_, n) => shards[(round * SPOT_CHECK.shards + n) % shards.length]!);
    const round = this.rounds++;
    const thorough =
      round % SPOT_CHECK.roundsPerThorough === 0
        ? shardsInRound(round / SPOT_CHECK.roundsPerThorough)
        : [];
    for (const shard of [...thorough, ...shards.filter((it) => !views.get(it))]) stale.add(shard);
    const check = async (shard: string): Promise<void> => {
      const reply = await queries.call('SENTINEL', 'GET-MASTER-ADDR-BY-NAME', shard);
      const master = Array.isArray(reply) ? addressOf(reply[0], reply[1]) : null;
      if (!isSameAddress(master, views.get(shard)?.master ?? null)) stale.add(shard);
    };
    await Promise.all(
      shardsInRound(round)
        .filter((it) => !stale.has(it))
        .map(check),
    );
  }

  private async poll(queries: ControlClient): Promise<void> {
    const shards = [...this.stale];
    this.stale.clear();
    await Promise.all(shards.map((shard) => this.pollShard(queries, shard)));
    if (shards.some((shard) => this.views.get(shard) === null)) {
      const masters = instancesIn(await queries.call('SENTINEL', 'MASTERS'));
      this.monitored = masters.map(({ fields }) => String(fields.get('name')));
    }
    this.state = { kind: 'connected' };
    if (!this.isClosed) this.onChange(this, shards);
  }

  private async pollShard(queries: ControlClient, shard: string): Promise<void> {
    const before = this.failovers.get(shard);
    const [master, address, replicas, sentinels] = await Promise.all(
      ['MASTER', 'GET-MASTER-ADDR-BY-NAME', 'SLAVES', 'SENTINELS'].map((question) =>
        queries.call('SENTINEL', question, shard).catch((error: Error) => {
          if (error.message.includes('No such master')) return null;
          throw error;
        }),
      ),
    );
    const view = readView(master, address, replicas, performance.now());
    this.views.set(shard, view);
    this.knownSentinelsByShard.set(shard, knownSentinelsIn(instancesIn(sentinels)));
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

/** Turns an error reply into null, for a command that older sentinels do not know. */
function orNull(error: unknown): null {
  if (error instanceof ReplyError) return null;
  throw error;
}
