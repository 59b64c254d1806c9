// ScriptCache, which keeps the scripts that have passed through this proxy, so that it can load
// them on any master that needs them.

import { createHash } from 'node:crypto';
import { LRUCache } from 'lru-cache';
import type { LeadingCommand } from '../../shard/request.js';

/** The memory that an entry takes beside its script. */
const OVERHEAD = 256;

const scriptIn = ({ words }: LeadingCommand): Buffer => words[2] as Buffer;

export class ScriptCache {
  /** Holds each script's SCRIPT LOAD command, by SHA-1. A reload may change the limit, so `add` evicts. */
  private readonly loaders = new LRUCache<string, LeadingCommand>({
    maxSize: Number.MAX_SAFE_INTEGER,
    sizeCalculation: (loader) => scriptIn(loader).length + OVERHEAD,
  });

  constructor(private readonly limits: { readonly scriptCacheBytes: number }) {}

  fits(script: Buffer): boolean {
    return script.length + OVERHEAD <= this.limits.scriptCacheBytes;
  }

  add(script: Buffer): void {
    const { loaders } = this;
    const sha = createHash('sha1').update(script).digest('hex');
    if (this.loaderOf(sha) !== undefined || !this.fits(script)) return;
    // Without a copy, the script would keep alive the whole buffer that it arrived in.
    const copy = Buffer.allocUnsafeSlow(script.length);
    script.copy(copy);
    loaders.set(sha, { words: ['SCRIPT', 'LOAD', copy], isOnce: true });
    while (loaders.calculatedSize > this.limits.scriptCacheBytes) loaders.pop();
  }

  /** Gives the command that loads the script with this SHA-1, which must be in lower case. */
  loaderOf(sha: string): LeadingCommand | undefined {
    return this.loaders.get(sha);
  }

  sourceOf(sha: string): Buffer | undefined {
    const loader = this.loaders.peek(sha);
    return loader && scriptIn(loader);
  }

  get all(): LeadingCommand[] {
    return [...this.loaders.values()].reverse();
  }

  clear(): void {
    this.loaders.clear();
  }
}
