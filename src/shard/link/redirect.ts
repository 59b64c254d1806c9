// Recognises the errors with which a Redis Cluster node declines a command without running it:
// MOVED, ASK, TRYAGAIN and CLUSTERDOWN.

import type { Address } from '../../io/address.js';
import { SLOT_COUNT } from '../../placement/slots.js';
import { ERROR } from '../../resp/bytes.js';

export type Redirect =
  | { readonly kind: 'MOVED' | 'ASK'; readonly slot: number; readonly address: Address }
  | { readonly kind: 'TRYAGAIN' | 'CLUSTERDOWN' };

const MAX_REDIRECT_BYTES = 512;

export function redirectIn(reply: Buffer): Redirect | null {
  if (reply[0] !== ERROR || reply.length > MAX_REDIRECT_BYTES) return null;
  const text = reply.toString('latin1');
  const [, kind, slot, host, port] = /^-(MOVED|ASK) (\d+) (\S*):(\d+)\r/.exec(text) ?? [];
  if (Number(slot) < SLOT_COUNT) {
    const address = { host: host!, port: Number(port) };
    return { kind: kind as 'MOVED' | 'ASK', slot: Number(slot), address };
  }
  if (text.startsWith('-TRYAGAIN ')) return { kind: 'TRYAGAIN' };
  return text.startsWith('-CLUSTERDOWN ') ? { kind: 'CLUSTERDOWN' } : null;
}

/**
 * Returns a copy of the redirect that a command got, or null if it got none. A transaction may have
 * got its redirect while it was being queued, in which case it is in `earlyError`.
 */
export function redirectOf(reply: Buffer, earlyError: Buffer): Buffer | null {
  const found = [reply, earlyError].find((it) => redirectIn(it) !== null);
  return reply[0] === ERROR && found !== undefined ? Buffer.from(found) : null;
}
