// The scripts that passed through this proxy, so that any master can be given them when needed.

import { createHash } from 'node:crypto';
import type { LeadingCommand } from '../../shard/request.js';

/** What an entry costs beside its script. */
const OVERHEAD = 256;

export class ScriptCache {
  /** By SHA-1, least recently used first. */
  private readonly loaders = new Map<string, LeadingCommand>();
  private bytes = 0;

  constructor(private readonly limits: { readonly scriptCacheBytes: number }) {}

  fits(script: Buffer): boolean {
    return script.length + OVERHEAD <= this.limits.scriptCacheBytes;
  }

  add(script: Buffer): void {
    const sha = createHash('sha1').update(script).digest('hex');
    if (this.loaderOf(sha) !== undefined || !this.fits(script)) return;
    // A copy of its own, or it would pin the buffer that it arrived in.
    const copy = Buffer.allocUnsafeSlow(script.length);
    script.copy(copy);
    this.loaders.set(sha, { words: ['SCRIPT', 'LOAD', copy], isOnce: true });
    this.bytes += script.length + OVERHEAD;
    for (const [oldest, { words }] of this.loaders) {
      if (this.bytes <= this.limits.scriptCacheBytes) break;
      this.loaders.delete(oldest);
      this.bytes -= (words[2] as Buffer).length + OVERHEAD;
    }
  }

  /** The command that loads the script with this SHA-1, in lower case. */
  loaderOf(sha: string): LeadingCommand | undefined {
    const loader = this.loaders.get(sha);
    if (loader === undefined) return undefined;
    this.loaders.delete(sha);
    this.loaders.set(sha, loader);
    return loader;
  }

  sourceOf(sha: string): Buffer | undefined {
    return this.loaders.get(sha)?.words[2] as Buffer | undefined;
  }

  get all(): LeadingCommand[] {
    return [...this.loaders.values()];
  }

  clear(): void {
    this.loaders.clear();
    this.bytes = 0;
  }
}
