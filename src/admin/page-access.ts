// Decides who may see the page, which shows the names of keys.

import { timingSafeEqual } from 'node:crypto';
import type { IncomingMessage } from 'node:http';
import { isIP } from 'node:net';
import { digestOf } from '../commands/acl/user.js';
import { isLoopback } from '../io/address.js';
import type { AdminSources } from './admin-sources.js';

export interface Refusal {
  readonly status: 401 | 403;
  readonly text: string;
  /** How long the answer must wait, after wrong guesses. */
  readonly delayMs?: number;
}

/** A bearer token is a password of the default user. */
function credentialsIn(header = ''): readonly [name: string, password: Buffer] | null {
  const [, scheme, token = ''] = /^(basic|bearer) +(.+)$/i.exec(header) ?? [];
  if (scheme === undefined) return null;
  if (/bearer/i.test(scheme)) return ['default', Buffer.from(token, 'latin1')];
  const pair = Buffer.from(token, 'base64');
  const colon = pair.indexOf(':');
  return colon === -1 ? null : [pair.toString('utf8', 0, colon), pair.subarray(colon + 1)];
}

function isRight(
  [name, password]: readonly [string, Buffer],
  { settings, users }: AdminSources,
): boolean {
  const own = settings.page.password;
  if (own !== undefined) return timingSafeEqual(digestOf(password), digestOf(own));
  const user = users.verify(users.named(name) ? name : 'default', password);
  return user?.isUnrestricted === true;
}

/** Any web page can point a name of its own at 127.0.0.1, and then read what that name serves. */
function isLocalName(host = ''): boolean {
  const name = host.replace(/:\d+$/, '').replace(/^\[|\]$/g, '');
  return name === '' || isIP(name) !== 0 || /(^|\.)localhost$/i.test(name);
}

export function refusalOf(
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
  if (credentials !== null && isRight(credentials, sources)) return null;
  const delayMs = credentials === null ? 0 : users.penaltyMs(socket.remoteAddress ?? 'unix');
  const setting =
    page.password === undefined ? "auth.password, or an unrestricted user's" : 'page.password';
  return { status: 401, text: `The page needs a password: ${setting}.`, delayMs };
}
