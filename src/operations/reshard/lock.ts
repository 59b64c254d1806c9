// Keeps two reshards off one fleet. The lock is a link's name, so it goes when its process does.

import { randomBytes } from 'node:crypto';
import { SiteError, type Site } from '../../layout/line.js';
import { Lines } from '../../layout/lines.js';
import { linksIn, REPLICA_WAIVER, reshardPrefix, type Progress } from '../../layout/link-name.js';
import type { Member } from '../../layout/record.js';
import { passNamed, type Sites } from '../sites.js';

const BEAT_MS = 500;
/** A holder that has been silent this long has lost its machine, or is frozen. */
const ABANDONED_SECONDS = 10;

export class Lock {
  /** Shown in the name, where proxies read it. */
  progress: (() => Progress) | null = null;
  private readonly lines = new Lines();
  private readonly prefix: string;
  private readonly name: string;
  private heart: NodeJS.Timeout | undefined;

  constructor(db: number, waivesReplicas = false) {
    this.prefix = reshardPrefix(db);
    this.name =
      this.prefix + randomBytes(6).toString('hex') + (waivesReplicas ? REPLICA_WAIVER : '');
  }

  /** A shard that cannot be reached is left for the checks to report. */
  async acquire(sites: Sites, members: readonly Member[]): Promise<void> {
    const byName = members.toSorted((a, b) => (a.name < b.name ? -1 : 1));
    const held = await sites.open(byName, passNamed(this.name));
    const ping = (site: Site): void =>
      void this.lines
        .toMaster(site, (line) => line.send([['CLIENT', 'SETNAME', this.shownName]]))
        .catch(() => {});
    let taken = 0;
    this.heart = setInterval(() => held.slice(0, taken).forEach(ping), BEAT_MS);
    // In one order, so that of two which start together exactly one goes on.
    for (const site of held) {
      await this.take(site).catch((error: unknown) => {
        if (!(error instanceof SiteError)) throw error;
      });
      taken++;
    }
  }

  release(): void {
    clearInterval(this.heart);
    this.lines.close();
  }

  private get shownName(): string {
    const progress = this.progress?.();
    return progress ? `${this.name}:${progress.moved}/${progress.planned}` : this.name;
  }

  private async take(site: Site): Promise<void> {
    const list = await this.lines.toMaster(site, (line) => line.read('CLIENT', 'LIST'));
    const [first] = linksIn(list)
      .filter((it) => it.name.startsWith(this.prefix) && it.idleSeconds < ABANDONED_SECONDS)
      .sort((a, b) => Number(a.id) - Number(b.id));
    if (first === undefined || first.name.startsWith(this.name)) return;
    throw new Error(`another reshard is running on this fleet, from ${first.address}`);
  }
}
