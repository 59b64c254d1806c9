// Drops the packets between one node and its peers, inside the drill's own network namespace.

import { execFileSync } from 'node:child_process';
import type { Address } from '../../../src/io/address.js';
import type { FleetOptions } from '../../../src/operations/local-fleet/fleet.js';
import { findRedis } from '../../../src/operations/local-fleet/redis-binary.js';

/** Each party's connections come from its own address, which is how the rules tell them apart. */
const SOURCES = { proxies: '127.0.0.1', fleet: '127.0.0.2' };

/** Returns the options for a fleet that `whileCut` can partition. */
export function separableFleet(): Partial<FleetOptions> {
  const lines = [
    // Redis treats only 127.0.0.1 as local. Nothing outside the namespace can connect.
    'protected-mode no',
    // Earlier versions connect from the address that they listen on.
    ...(findRedis().majorVersion >= 7 ? [`bind-source-addr ${SOURCES.fleet}`] : []),
  ];
  return { host: SOURCES.fleet, nodeConfig: lines, sentinelConfig: lines };
}

let isInOwnNamespace = false;

/**
 * Brings loopback up. It must be down beforehand, which shows that the namespace is new and not the
 * host's.
 */
export function claimNamespace(): void {
  if (execFileSync('ip', ['-o', 'link', 'show', 'up'], { encoding: 'utf8' }).trim() !== '') {
    throw new Error('this network namespace is in use; the drill changes only one that it made');
  }
  execFileSync('ip', ['link', 'set', 'lo', 'up']);
  isInOwnNamespace = true;
}

export async function whileCut(
  { port }: Address,
  from: keyof typeof SOURCES,
  during: () => Promise<unknown>,
): Promise<void> {
  // The rules apply on input, because a drop on output is reported to the sender, and a real
  // partition is silent.
  nft(`table ip drill {
    chain cut {
      type filter hook input priority 0;
      ip saddr ${SOURCES[from]} tcp dport ${port} drop;
      ip daddr ${SOURCES[from]} tcp sport ${port} drop;
    }
  }\n`);
  try {
    await during();
  } finally {
    nft('delete table ip drill\n');
  }
}

function nft(script: string): void {
  if (!isInOwnNamespace)
    throw new Error("a partition needs a network namespace of the drill's own");
  execFileSync('nft', [script]);
}
