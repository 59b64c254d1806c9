// Reads what one sentinel says of one shard, from its replies and its events. No I/O.

import type { Address } from '../../io/address.js';
import { fieldsOf } from '../../resp/decode.js';
import type { ReplicaEntry } from '../topology.js';

export type FailoverStep =
  | { readonly phase: 'electing' }
  | { readonly phase: 'promoting'; readonly successor: Address | null };

export interface SentinelView {
  readonly epoch: number;
  readonly master: Address;
  readonly isMasterDown: boolean;
  readonly replicas: readonly ReplicaEntry[];
  readonly hasHiddenReplicas?: true;
  readonly downAfterMs?: number;
  /**
   * While the sentinel cannot reach the master, this is when it last did, by `performance.now()`.
   */
  readonly masterLostAt?: number;
  /** This is set while this sentinel leads a failover that has no new master yet. */
  readonly failover: FailoverStep | null;
}

/** Describes a sentinel as another one lists it in SENTINEL SENTINELS. */
export interface KnownSentinel {
  readonly id: string;
  readonly address: Address;
}

export function addressOf(host: unknown, port: unknown): Address | null {
  const number = Number(port);
  const isValid = typeof host === 'string' && host !== '' && Number.isInteger(number);
  return isValid && number > 0 && number < 65536 ? { host, port: number } : null;
}

export interface Instance {
  readonly address: Address;
  readonly flags: readonly string[];
  readonly fields: ReadonlyMap<string, unknown>;
}

function numberIn({ fields }: Instance, name: string): number | undefined {
  const number = Number(fields.get(name));
  return Number.isFinite(number) ? number : undefined;
}

export function isDown({ flags }: Instance): boolean {
  return flags.includes('s_down');
}

/**
 * Tells whether the sentinel cannot reach an instance, even if it has not yet flagged it as down.
 */
export function isLost(instance: Instance): boolean {
  return isDown(instance) || instance.flags.includes('disconnected');
}

/** Returns the well-formed entries in a reply to SENTINEL MASTERS, REPLICAS or SENTINELS. */
export function instancesIn(reply: unknown): Instance[] {
  return (Array.isArray(reply) ? reply : []).map(fieldsOf).flatMap((fields) => {
    const address = addressOf(fields.get('ip'), fields.get('port'));
    return address ? [{ address, flags: String(fields.get('flags')).split(','), fields }] : [];
  });
}

export function knownSentinelsIn(sentinels: readonly Instance[]): KnownSentinel[] {
  return sentinels.map(({ address, fields }) => ({ address, id: String(fields.get('runid')) }));
}

/**
 * After a promotion the leader's SENTINEL MASTER shows the new epoch beside the old address, so the
 * address must come from GET-MASTER-ADDR-BY-NAME, asked second.
 */
export function readView(
  master: unknown,
  address: unknown,
  replicas: unknown,
  now?: number,
): SentinelView | null {
  const [instance] = instancesIn([master]);
  const current = Array.isArray(address) ? addressOf(address[0], address[1]) : null;
  const epoch = Number(instance?.fields.get('config-epoch'));
  if (instance === undefined || current === null || !Number.isInteger(epoch)) return null;
  const entries = instancesIn(replicas);
  const state = instance.fields.get('failover-state') ?? 'none';
  const isPromoted = state === 'reconf_slaves' || state === 'update_config';
  const successor = entries.find(({ flags }) => flags.includes('promoted'))?.address ?? null;
  let failover: FailoverStep | null = null;
  if (state === 'wait_start') failover = { phase: 'electing' };
  else if (state !== 'none' && !isPromoted) failover = { phase: 'promoting', successor };
  const silentMs =
    !isPromoted && isLost(instance) ? numberIn(instance, 'last-ok-ping-reply') : undefined;
  return {
    epoch,
    master: current,
    isMasterDown: !isPromoted && isDown(instance),
    replicas: entries.map((it) => ({
      address: it.address,
      isDown: isDown(it),
      priority: numberIn(it, 'slave-priority'),
      isUnheard: (isLost(it) && it.fields.get('runid') === '') || undefined,
    })),
    hasHiddenReplicas: (numberIn(instance, 'num-slaves') ?? 0) > entries.length || undefined,
    downAfterMs: numberIn(instance, 'down-after-milliseconds'),
    masterLostAt:
      now === undefined || silentMs === undefined ? undefined : Math.round(now - silentMs),
    failover,
  };
}

/** Each of these is a reason to ask the sentinel again. The first three also start a hold at once. */
export const EVENTS = [
  '+try-failover',
  '+elected-leader',
  '+selected-slave',
  '+promoted-slave',
  '+switch-master',
  '-failover-abort-not-elected',
  '-failover-abort-no-good-slave',
  '-failover-abort-slave-timeout',
  '+sdown',
  '-sdown',
  '+slave',
  '+sentinel',
  '+monitor',
  '-monitor',
  '+reset-master',
];

export interface SentinelEvent {
  readonly shard: string;
  readonly failover: FailoverStep | null;
}

/** Payloads read `master NAME IP PORT`, or `TYPE NAME IP PORT @ MASTER-NAME IP PORT`. */
export function readEvent(channel: string, payload: string): SentinelEvent | null {
  const words = payload.split(' ');
  if (channel === '+switch-master') {
    return addressOf(words[3], words[4]) && { shard: words[0]!, failover: null };
  }
  const subject = addressOf(words[2], words[3]);
  const shard = words[0] === 'master' ? words[1] : words[4] === '@' ? words[5] : undefined;
  if (subject === null || shard === undefined) return null;
  switch (channel) {
    case '+try-failover':
      return { shard, failover: { phase: 'electing' } };
    case '+elected-leader':
      return { shard, failover: { phase: 'promoting', successor: null } };
    case '+selected-slave':
      return { shard, failover: { phase: 'promoting', successor: subject } };
    default:
      return { shard, failover: null };
  }
}
