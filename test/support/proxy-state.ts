// Reads what a running proxy believes about its fleet from its INFO and its log.

import type { TestProxy } from './proxy.js';

type Logged = Pick<TestProxy, 'logs'>;

export async function followedMaster(proxy: TestProxy): Promise<string | undefined> {
  return /master=([^,]+)/.exec((await proxy.info()).get('shard0') ?? '')?.[1];
}

export function linesSaying({ logs }: Logged, message: string): Logged['logs'] {
  return logs.filter(({ msg }) => msg === message);
}

/** Returns the sentinels that the log last reported as followed, sorted. */
export function followedSentinels({ logs }: Logged): string[] {
  const latest = new Map(logs.map(({ sentinel, msg }) => [String(sentinel), msg]));
  return [...latest.keys()].filter((name) => latest.get(name) === 'following sentinel').sort();
}
