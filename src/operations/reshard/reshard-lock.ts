// Stops two reshards from running on one fleet. The lock is the name of a connection to each
// master, so it is released when its process ends.

import { randomBytes } from 'node:crypto';
import { ShardError, type ShardEndpoint } from '../../migration/async-link.js';
import { AsyncLinkPool } from '../../migration/async-link-pool.js';
import { linksIn, REPLICA_WAIVER, reshardPrefix, type Progress } from '../../layout/link-name.js';
import type { Member } from '../../layout/record.js';
import { unguardedLinksNamed, type ShardEndpoints } from '../shard-endpoints.js';

const HEARTBEAT_MS = 500;
/** A holder that has been silent this long has lost its machine, or is frozen. */
const ABANDONED_SECONDS = 10;

export class ReshardLock {
  /** The progress is added to the connection's name, where proxies read it with CLIENT LIST. */
  progress: (() => Progress) | null = null;
  private readonly pool = new AsyncLinkPool();
  private readonly prefix: string;
  private readonly name: string;
  private heartbeat: NodeJS.Timeout | undefined;

  constructor(db: number, waivesReplicas = false) {
    this.prefix = reshardPrefix(db);
    this.name =
      this.prefix + randomBytes(6).toString('hex') + (waivesReplicas ? REPLICA_WAIVER : '');
  }

  /** A shard that cannot be reached is left for the checks to report. */
  async acquire(endpoints: ShardEndpoints, members: readonly Member[]): Promise<void> {
    const byName = members.toSorted((a, b) => (a.name < b.name ? -1 : 1));
    const held = await endpoints.open(byName, unguardedLinksNamed(this.name));
    const ping = (endpoint: ShardEndpoint): void =>
      void this.pool
        .toMaster(endpoint, (link) => link.send([['CLIENT', 'SETNAME', this.shownName]]))
        .catch(() => {});
    let taken = 0;
    this.heartbeat = setInterval(() => held.slice(0, taken).forEach(ping), HEARTBEAT_MS);
    // Shards are locked in order of name, so that exactly one of two simultaneous runs goes on.
    for (const endpoint of held) {
      await this.take(endpoint).catch((error: unknown) => {
        if (!(error instanceof ShardError)) throw error;
      });
      taken++;
    }
  }

  release(): void {
    clearInterval(this.heartbeat);
    this.pool.close();
  }

  private get shownName(): string {
    const progress = this.progress?.();
    return progress ? `${this.name}:${progress.moved}/${progress.planned}` : this.name;
  }

  private async take(endpoint: ShardEndpoint): Promise<void> {
    const list = await this.pool.toMaster(endpoint, (link) => link.read('CLIENT', 'LIST'));
    const [first] = linksIn(list)
      .filter((it) => it.name.startsWith(this.prefix) && it.idleSeconds < ABANDONED_SECONDS)
      .sort((a, b) => Number(a.id) - Number(b.id));
    if (first === undefined || first.name.startsWith(this.name)) return;
    throw new Error(`another reshard is running on this fleet, from ${first.address}`);
  }
}
