// AsyncLinkPool, which holds the async links of one epoch. Each link has one user at a time, links
// to masters are kept for reuse, and all are closed when the epoch ends.

import { setTimeout as sleep } from 'node:timers/promises';
import type { Address } from '../io/address.js';
import { backoffMs, type Backoff } from '../io/backoff.js';
import { AsyncLink, ShardError, type ShardEndpoint } from './async-link.js';

const KEPT_PER_SHARD = 8;
const DELAY_MS = 1000;
const RETRY: Backoff = { firstMs: 5, longestMs: 100 };

export class AsyncLinkPool {
  isClosed = false;
  /** If true, keys may move even while a replica that could be promoted is missing. */
  waivesReplicas = false;
  /**
   * Called on each failure of work that has been failing for DELAY_MS and is still being retried.
   */
  onDelay: (cause: Error) => void = () => {};
  private readonly open = new Set<AsyncLink>();
  private readonly idle = new Map<ShardEndpoint, AsyncLink[]>();

  /**
   * Runs `use` with a link to the shard's master. If `use` fails, the link may be in any state, so
   * it is closed rather than reused.
   */
  async toMaster<T>(endpoint: ShardEndpoint, use: (link: AsyncLink) => Promise<T>): Promise<T> {
    const idle = this.idle.get(endpoint) ?? [];
    this.idle.set(endpoint, idle);
    while (idle.at(-1)?.isUsable === false) this.drop(idle.pop()!);
    const link = idle.pop() ?? this.add(endpoint);
    try {
      await link.handshakeDone;
      const result = await use(link);
      if (idle.length < KEPT_PER_SHARD) idle.push(link);
      else this.drop(link);
      return result;
    } catch (error) {
      this.drop(link);
      throw error;
    }
  }

  /**
   * Runs `use` with a new link to a replica. The replica may be frozen, so the link is closed after
   * `ms`.
   */
  async toReplica<T>(
    endpoint: ShardEndpoint,
    replica: Address,
    ms: number,
    use: (link: AsyncLink) => Promise<T>,
  ): Promise<T> {
    const link = this.add(endpoint, replica);
    const timer = setTimeout(() => link.close(`no reply within ${ms} ms`), ms);
    try {
      await link.handshakeDone;
      return await use(link);
    } finally {
      clearTimeout(timer);
      this.drop(link);
    }
  }

  /**
   * Retries work that fails with a ShardError other than NOPERM, for up to `ms` after the first
   * failure.
   */
  async retry<T>(ms: number, work: () => Promise<T>): Promise<T> {
    let deadline = Infinity;
    for (let retries = 0; ; retries++) {
      try {
        return await work();
      } catch (error) {
        deadline = Math.min(deadline, performance.now() + ms);
        const isFinal = !(error instanceof ShardError) || error.reason.includes('NOPERM');
        if (isFinal || this.isClosed || performance.now() >= deadline) throw error;
        if (performance.now() > deadline - ms + DELAY_MS) this.onDelay(error);
      }
      await sleep(backoffMs(RETRY, retries));
    }
  }

  close(): void {
    this.isClosed = true;
    for (const link of this.open) this.drop(link);
  }

  private add(endpoint: ShardEndpoint, replica?: Address): AsyncLink {
    if (this.isClosed) throw new ShardError(endpoint, 'the layout has changed');
    const link = new AsyncLink(endpoint, replica);
    this.open.add(link);
    return link;
  }

  private drop(link: AsyncLink): void {
    this.open.delete(link);
    link.close();
  }
}
