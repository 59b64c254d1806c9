// The lines of one epoch: lent one at a time, kept for the next use, and all closed when it ends.

import { setTimeout as sleep } from 'node:timers/promises';
import type { Address } from '../io/address.js';
import { Line, SiteError, type Site } from './line.js';

const KEPT_PER_SITE = 8;
const DELAY_MS = 1000;
const RETRY_MS = { first: 5, longest: 100 };

export class Lines {
  isClosed = false;
  /** Keys may move although a replica that could be promoted is away. */
  waivesReplicas = false;
  /** Work has been failing for a while, and is still being repeated. */
  onDelay: (cause: Error) => void = () => {};
  private readonly open = new Set<Line>();
  private readonly idle = new Map<Site, Line[]>();

  /** A line whose use has failed may be in any state, so it is closed. */
  async toMaster<T>(site: Site, use: (line: Line) => Promise<T>): Promise<T> {
    const idle = this.idle.get(site) ?? [];
    this.idle.set(site, idle);
    while (idle.at(-1)?.isUsable === false) this.drop(idle.pop()!);
    const line = idle.pop() ?? this.add(site);
    try {
      await line.greeted;
      const result = await use(line);
      if (idle.length < KEPT_PER_SITE) idle.push(line);
      else this.drop(line);
      return result;
    } catch (error) {
      this.drop(line);
      throw error;
    }
  }

  /** A replica may be frozen, so it gets only `ms`. */
  async toReplica<T>(
    site: Site,
    replica: Address,
    ms: number,
    use: (line: Line) => Promise<T>,
  ): Promise<T> {
    const line = this.add(site, replica);
    const timer = setTimeout(() => line.close(`no reply within ${ms} ms`), ms);
    try {
      await line.greeted;
      return await use(line);
    } finally {
      clearTimeout(timer);
      this.drop(line);
    }
  }

  /** Repeats work that a shard has failed, for up to `ms` after the first failure. */
  async persist<T>(ms: number, work: () => Promise<T>): Promise<T> {
    let deadline = Infinity;
    for (let pause = RETRY_MS.first; ; pause = Math.min(2 * pause, RETRY_MS.longest)) {
      try {
        return await work();
      } catch (error) {
        deadline = Math.min(deadline, performance.now() + ms);
        const isFinal = !(error instanceof SiteError) || error.reason.includes('NOPERM');
        if (isFinal || this.isClosed || performance.now() >= deadline) throw error;
        if (performance.now() > deadline - ms + DELAY_MS) this.onDelay(error);
      }
      await sleep(pause);
    }
  }

  close(): void {
    this.isClosed = true;
    for (const line of this.open) this.drop(line);
  }

  private add(site: Site, replica?: Address): Line {
    if (this.isClosed) throw new SiteError(site, 'the layout has changed');
    const line = new Line(site, replica);
    this.open.add(line);
    return line;
  }

  private drop(line: Line): void {
    this.open.delete(line);
    line.close();
  }
}
