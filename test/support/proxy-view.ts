// What a running proxy believes about its fleet, read from its INFO and its log.

import { formatAddress } from '../../src/io/address.js';
import type { LocalNode } from '../../src/operations/local-fleet/fleet.js';
import type { TestProxy } from './proxy.js';

type Logged = Pick<TestProxy, 'logs'>;

/** A node's address, as settings and logs write it. */
export function nameOf(node: LocalNode): string {
  return formatAddress(node.address);
}

export async function followedMaster(proxy: TestProxy): Promise<string | undefined> {
  return /master=([^,]+)/.exec((await proxy.info()).get('shard0') ?? '')?.[1];
}

export function linesSaying({ logs }: Logged, message: string): Logged['logs'] {
  return logs.filter(({ msg }) => msg === message);
}

/** The sentinels that the log last reported as followed, sorted. */
export function followedSentinels({ logs }: Logged): string[] {
  const latest = new Map(logs.map(({ sentinel, msg }) => [String(sentinel), msg]));
  return [...latest.keys()].filter((name) => latest.get(name) === 'following sentinel').sort();
}
