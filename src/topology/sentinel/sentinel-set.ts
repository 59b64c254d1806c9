// Keeps a connection to each configured sentinel, and to each sentinel that those list.

import type { Settings } from '../../config/settings.js';
import { formatAddress, isSameAddress, type Address } from '../../io/address.js';
import type { Logger } from '../../log.js';
import { SentinelConnection } from './sentinel-connection.js';
import type { Voter } from './vote.js';

export type ConnectedVoter = Voter & { readonly peer: SentinelConnection };

export class SentinelSet {
  readonly configured: readonly SentinelConnection[];
  private learnt: SentinelConnection[] = [];
  /** Holds, for each learnt sentinel, the id under which another sentinel last listed it. */
  private readonly listedIds = new WeakMap<SentinelConnection, string>();
  private readonly loggedStates = new WeakMap<SentinelConnection, string>();

  /** `isOutvoted` says whether a sentinel names another master than the proxy's for every shard. */
  constructor(
    private readonly shards: readonly string[],
    private readonly options: Pick<Settings, 'sentinels' | 'sentinel'>,
    private readonly log: Logger,
    private readonly owner: {
      onChange(shards: readonly string[]): void;
      isOutvoted(peer: SentinelConnection): boolean;
    },
  ) {
    this.configured = options.sentinels.map((address) => this.connect(address));
  }

  get all(): SentinelConnection[] {
    return [...this.configured, ...this.learnt];
  }

  /** A learnt address has a vote only while it leads to the sentinel that was listed there. */
  votersOn(shard: string): ConnectedVoter[] {
    return this.all.flatMap((peer) => {
      const { address, id } = peer;
      const view = peer.views.get(shard);
      const isConfigured = this.configured.includes(peer);
      if (!view || !(isConfigured || id === null || id === this.listedIds.get(peer))) return [];
      return { peer, address, id, isConfigured, view, listed: peer.knownSentinelsFor(shard) };
    });
  }

  private connect(address: Address): SentinelConnection {
    return new SentinelConnection(address, this.shards, this.options.sentinel, (peer, shards) => {
      this.logState(peer);
      const hasDropped = this.learnListedSentinels();
      this.owner.onChange(hasDropped ? this.shards : shards);
    });
  }

  private logState(peer: SentinelConnection): void {
    const { state } = peer;
    if (state.kind === 'new' || this.loggedStates.get(peer) === state.kind) return;
    this.loggedStates.set(peer, state.kind);
    const sentinel = formatAddress(peer.address);
    if ('detail' in state) {
      this.log.warn({ sentinel, failure: state.kind, detail: state.detail }, 'sentinel is lost');
    } else {
      this.log.info({ sentinel }, 'following sentinel');
    }
  }

  /**
   * Follows every sentinel that the others list, once each however it is addressed. Outvoted sentinels
   * are followed only for as long as a configured one lists them. Returns whether any was dropped.
   */
  private learnListedSentinels(): boolean {
    const { configured, learnt: before, listedIds } = this;
    // While no sentinel is connected, the learnt addresses are kept, so that they can be tried
    // again.
    if (!this.all.some(({ state }) => state.kind === 'connected')) return false;
    const trusted = before.filter(
      (peer) =>
        (peer.id === null || peer.id === listedIds.get(peer)) && !this.owner.isOutvoted(peer),
    );
    const listed = [...configured, ...trusted].flatMap((peer) => peer.knownSentinels);
    const isConnected = (peer: SentinelConnection): boolean => peer.state.kind === 'connected';
    this.learnt = before.filter((peer) => {
      if (listed.some(({ id }) => id === peer.id)) listedIds.set(peer, peer.id!);
      const isDuplicate = configured.some(
        (it) => it.id !== null && it.id === peer.id && isConnected(it),
      );
      const isListed = listed.some(({ address }) => isSameAddress(address, peer.address));
      const isWanted = !isDuplicate && (isListed || (isConnected(peer) && trusted.includes(peer)));
      if (!isWanted) peer.close();
      return isWanted;
    });
    const hasDropped = this.learnt.length < before.length;
    for (const { id, address } of listed) {
      const isKnown = this.all.some(
        (peer) => isSameAddress(peer.address, address) || (peer.id === id && isConnected(peer)),
      );
      if (isKnown) continue;
      const peer = this.connect(address);
      listedIds.set(peer, id);
      this.learnt.push(peer);
    }
    return hasDropped;
  }
}
