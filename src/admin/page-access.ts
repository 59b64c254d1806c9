// Decides who may see the live page, which needs protecting because it shows the names of keys.

import { timingSafeEqual } from 'node:crypto';
import type { IncomingMessage } from 'node:http';
import { isIP } from 'node:net';
import { digestOf } from '../commands/acl/user.js';
import { isLoopback } from '../io/address.js';
import type { AdminSources } from './admin-sources.js';

export interface Refusal {
  readonly status: 401 | 403;
  readonly text: string;
  /** How long to delay the response, which slows down a client that is guessing passwords. */
  readonly delayMs?: number;
}

/** Reads an `Authorization` header. A bearer token counts as the default user's password. */
function credentialsIn(header = ''): readonly [name: string, password: Buffer] | null {
  const [, scheme, token = ''] = /^(basic|bearer) +(.+)$/i.exec(header) ?? [];
  if (scheme === undefined) return null;
  if (/bearer/i.test(scheme)) return ['default', Buffer.from(token, 'latin1')];
  const pair = Buffer.from(token, 'base64');
  const colon = pair.indexOf(':');
  return colon === -1 ? null : [pair.toString('utf8', 0, colon), pair.subarray(colon + 1)];
}

function areCredentialsValid(
  [name, password]: readonly [string, Buffer],
  { settings, users }: AdminSources,
): boolean {
  const own = settings.page.password;
  if (own !== undefined) return timingSafeEqual(digestOf(password), digestOf(own));
  const user = users.verify(users.named(name) ? name : 'default', password);
  return user?.isUnrestricted === true;
}

/**
 * Checks the `Host` header against DNS rebinding. Any web site can point a name of its own at
 * 127.0.0.1, and its scripts could then read the page through a local browser.
 */
function isLocalName(host = ''): boolean {
  const name = host.replace(/:\d+$/, '').replace(/^\[|\]$/g, '');
  return name === '' || isIP(name) !== 0 || /(^|\.)localhost$/i.test(name);
}

/** Returns why the request may not see the page, or null if it may. */
export function pageRefusalOf(
  { headers, socket }: IncomingMessage,
  sources: AdminSources,
): Refusal | null {
  const { settings, users } = sources;
  const { admin, page } = settings;
  const isLocal = 'path' in admin! || (isLoopback(admin!.host) && isLocalName(headers.host));
  if (isLocal && page.password === undefined) return null;
  if (page.password === undefined && users.anonymous !== null) {
    const text =
      'The page shows the names of keys, so off loopback it needs a password. Set page.password (KEELWAY_PAGE_PASSWORD).';
    return { status: 403, text };
  }
  const credentials = credentialsIn(headers.authorization);
  if (credentials !== null && areCredentialsValid(credentials, sources)) return null;
  const delayMs = credentials === null ? 0 : users.penaltyMs(socket.remoteAddress ?? 'unix');
  const setting =
    page.password === undefined ? "auth.password, or an unrestricted user's" : 'page.password';
  return { status: 401, text: `The page needs a password: ${setting}.`, delayMs };
}
