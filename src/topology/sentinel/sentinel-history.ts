// Remembers one shard's past sentinels and nodes, which a proxy that has just started cannot know.

import { isIP } from 'node:net';
import { formatAddress, isSameAddress, type Address } from '../../io/address.js';
import { RecentNames } from '../recent-names.js';
import { sizeOf, type Side, type Voter } from './vote.js';

function nameOf({ id, address }: Voter): string {
  return id ?? formatAddress(address);
}

function namesOf({ voters }: Side): string[] {
  return voters.map(nameOf);
}

export class SentinelHistory {
  /** These sentinels have voted for the followed master or for its predecessors. */
  private readonly voters = new RecentNames();
  /**
   * These are the followed fleet's sentinels: its voters, and every sentinel that they have listed.
   */
  private readonly known = new RecentNames();
  /** These sentinels belong to fleets that the proxy followed before this one. */
  private readonly former = new RecentNames();
  /** These sentinels have answered for another fleet while the followed one was answering too. */
  private readonly foreign = new RecentNames();
  /** These are the addresses of the followed fleet's masters and replicas. */
  private readonly nodes = new RecentNames();
  /** Holds the epoch at which each sentinel last voted for the followed master. */
  private readonly epochs = new Map<string, number>();
  private master: Address | null = null;

  noteFollowed(side: Side): void {
    const { voters, master } = side;
    const listed = voters.flatMap((it) => it.listed);
    const replicas = voters.flatMap(({ view }) => view.replicas.map(({ address }) => address));
    this.voters.add(namesOf(side));
    this.known.add(listed.flatMap(({ id, address }) => [id, formatAddress(address)]));
    this.known.add(namesOf(side));
    this.nodes.add([master, ...replicas].map(formatAddress));
    for (const name of this.epochs.keys()) {
      if (!isSameAddress(this.master, master) || !this.voters.has(name)) this.epochs.delete(name);
    }
    for (const name of namesOf(side)) this.epochs.set(name, side.epoch);
    this.master = master;
  }

  noteForeign(side: Side): void {
    this.foreign.add(namesOf(side));
  }

  /** Call this before following a master to which no failover led. */
  leaveFleet(): void {
    this.former.add(this.known.drain());
    this.voters.drain();
    this.nodes.drain();
  }

  isKnown(side: Side): boolean {
    return this.known.hasAny(namesOf(side));
  }

  isFormer(side: Side): boolean {
    return this.former.hasAny(namesOf(side));
  }

  isForeign(side: Side): boolean {
    return !this.isKnown(side) && this.foreign.hasAny(namesOf(side));
  }

  hasBeenNode(address: Address): boolean {
    return this.nodes.has(formatAddress(address));
  }

  /** Sentinels that are listed and have never answered do not count, since dead ones stay listed. */
  hasMostVoters(side: Side): boolean {
    const voters = new Set(namesOf(side).filter((name) => this.voters.has(name)));
    return 2 * voters.size > this.voters.size;
  }

  /**
   * Tells whether one of these sentinels has raised its epoch since it voted for the followed
   * master. That shows a failover even among rebuilt sentinels, whose epochs have started again
   * from zero.
   */
  hasRaisedEpoch({ voters }: Side): boolean {
    return voters.some((it) => it.view.epoch > (this.epochs.get(nameOf(it)) ?? Infinity));
  }

  /**
   * Tells whether a single configured address is all that leads to these sentinels, and the proxy
   * has never followed them. An IP address that does so has been reused. A host name that leads to
   * several sentinels has more likely been pointed at them on purpose.
   */
  isForeignAtOneAddress(side: Side): boolean {
    if (side.configured > 1 || this.isKnown(side)) return false;
    if (this.isFormer(side) && !this.isForeign(side)) return false;
    const isByName = side.voters.some((it) => it.isConfigured && isIP(it.address.host) === 0);
    return !isByName || sizeOf(side) === 1;
  }
}
