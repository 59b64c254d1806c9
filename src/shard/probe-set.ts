// ProbeSet, which holds one probe for each node of a shard. A node keeps its probe when its role
// changes.

import { formatAddress, type Address } from '../io/address.js';
import type { ShardContext } from './context.js';
import type { AskNode } from './master/blocked-commands.js';
import { Probe } from './probe.js';

const UNUSED_AFTER_MS = 10_000;

export class ProbeSet {
  master: Probe | null = null;
  private usedAt: number;
  private readonly byAddress = new Map<string, Probe>();

  constructor(
    private readonly context: ShardContext,
    private readonly onHealth: (probe: Probe) => void,
  ) {
    this.usedAt = context.runtime.now();
  }

  readonly isShardUnused = (): boolean =>
    this.context.runtime.now() - this.usedAt > UNUSED_AFTER_MS;

  noteUse(): void {
    this.usedAt = this.context.runtime.now();
  }

  find(address: Address): Probe | undefined {
    return this.byAddress.get(formatAddress(address));
  }

  /** Returns the probe for an address, and starts one if there is none. */
  of(address: Address): Probe {
    const probe =
      this.find(address) ?? new Probe(this.context, address, this.onHealth, this.isShardUnused);
    this.byAddress.set(formatAddress(address), probe);
    return probe;
  }

  keepOnly(wanted: readonly Probe[]): void {
    for (const [address, probe] of this.byAddress) {
      if (wanted.includes(probe)) continue;
      this.byAddress.delete(address);
      probe.close();
    }
  }

  probeSoon(ms: number): void {
    for (const probe of this.byAddress.values()) probe.probeSoon(ms);
  }

  rename(): void {
    for (const probe of this.byAddress.values()) probe.rename();
  }

  readonly askNode: AskNode = (runId, questions, then) =>
    [...this.byAddress.values()].some(
      (it) => it.runId === runId && it.askOnProbeLink(questions, then),
    );
}
