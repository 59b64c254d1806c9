// Models one shard's sentinels, and the things that happen to them in a badly kept fleet.

import type { Address } from '../../src/io/address.js';
import type { Voter } from '../../src/topology/sentinel/vote.js';

interface Sentinel {
  readonly id: string;
  readonly address: Address;
  isAlive: boolean;
  epoch: number;
  master: Address;
  listed: Sentinel[];
}

export const SENTINEL_EVENTS = [
  'failover',
  'gossip',
  'kill',
  'revive',
  'reschedule',
  'addressReused',
  'removeAndMonitor',
  'rebuild',
  'reset',
  'killMaster',
] as const;
export type SentinelEvent = (typeof SENTINEL_EVENTS)[number];

export class SentinelWorld {
  readonly configured: Address[];
  readonly deadNodes = new Set<Address>();
  /** These are the masters of other fleets. */
  readonly foreignNodes = new Set<Address>();
  private sentinels: Sentinel[] = [];
  private made = 0;

  /** `pick(n)` gives a whole number below n. */
  constructor(
    count: number,
    private readonly pick: (below: number) => number,
  ) {
    this.configured = Array.from({ length: count }, () => this.newAddress());
    this.startGroup(this.configured, 0, this.newAddress());
  }

  /** Returns what each address that a proxy can know of would answer now. */
  voters(): Voter[] {
    const live = this.sentinels.filter(({ isAlive }) => isAlive);
    const reached = new Set(live.filter(({ address }) => this.configured.includes(address)));
    for (const it of reached)
      for (const other of it.listed) if (live.includes(other)) reached.add(other);
    return [...reached].map(({ id, address, epoch, master, listed }) => ({
      id,
      address,
      isConfigured: this.configured.includes(address),
      listed: listed.map((it) => ({ id: it.id, address: it.address })),
      view: { epoch, master, isMasterDown: false, replicas: [], failover: null },
    }));
  }

  happen(event: SentinelEvent): void {
    const own = this.sentinels.filter(({ master }) => !this.foreignNodes.has(master));
    const one = own[this.pick(own.length)];
    if (one === undefined) return this.rebuild();
    const knownSentinels = own.filter((it) => it.isAlive && it.listed.includes(one));
    if (event === 'failover' && one.isAlive) {
      one.epoch = 1 + Math.max(...own.map(({ epoch }) => epoch));
      one.master = this.newAddress();
    } else if (event === 'gossip') {
      this.gossip();
    } else if (event === 'kill' || event === 'revive') {
      one.isAlive = event === 'revive';
    } else if (event === 'reschedule') {
      this.reschedule(one);
    } else if (event === 'addressReused') {
      this.reschedule(one);
      const master = this.newAddress();
      this.foreignNodes.add(master);
      const others = Array.from({ length: this.pick(3) }, () => this.newAddress());
      this.startGroup([one.address, ...others], this.pick(9), master);
    } else if (event === 'removeAndMonitor') {
      const master = this.newAddress();
      const moved = [one, ...knownSentinels.slice(this.pick(2))];
      for (const it of moved)
        Object.assign(it, { epoch: 0, master, listed: moved.filter((o) => o !== it) });
    } else if (event === 'rebuild') {
      this.rebuild();
    } else if (event === 'reset') {
      one.listed = knownSentinels;
    } else if (event === 'killMaster') {
      this.deadNodes.add(one.master);
    }
  }

  /** Sentinels that list each other pass the highest epoch on. */
  gossip(): void {
    const live = this.sentinels.filter(({ isAlive }) => isAlive);
    for (const it of live) {
      for (const other of it.listed.filter((o) => live.includes(o) && o.listed.includes(it))) {
        if (other.epoch > it.epoch) Object.assign(it, { epoch: other.epoch, master: other.master });
      }
    }
  }

  /**
   * Moves a sentinel to a new address. It keeps its id, and the other sentinels follow it there.
   */
  private reschedule(old: Sentinel): void {
    const moved = { ...old, address: this.newAddress() };
    const swap = (list: Sentinel[]) => list.map((it) => (it === old ? moved : it));
    this.sentinels = swap(this.sentinels);
    for (const it of this.sentinels) it.listed = swap(it.listed);
  }

  private rebuild(): void {
    for (const it of this.sentinels) it.isAlive = false;
    const dead = this.sentinels.slice(0, this.pick(4));
    this.sentinels = [];
    this.startGroup(this.configured, 0, this.newAddress());
    for (const it of this.sentinels) it.listed.push(...dead);
  }

  private startGroup(addresses: readonly Address[], epoch: number, master: Address): void {
    const group = addresses.map((address): Sentinel => ({
      id: `id-${this.made++}`,
      address,
      isAlive: true,
      epoch,
      master,
      listed: [],
    }));
    for (const it of group) it.listed = group.filter((other) => other !== it);
    this.sentinels.push(...group);
  }

  private newAddress(): Address {
    return { host: `10.0.0.${this.made++}`, port: 6379 };
  }
}
