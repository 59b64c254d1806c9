// Commands about the client's own connection, which the proxy answers itself.

import { array, bulk, error, integer, nil, OK, simple } from '../../resp/encode.js';
import type { Client, Handler } from '../routing/context.js';
import { databaseIn } from '../routing/selected-database.js';
import { busyErrorOf, mayBeBusy } from '../services/busy-master-check.js';
import { quoted, SYNTAX, wrongArity } from '../spec/errors.js';
import { changeLinkProfile } from './client-tracking.js';

const PONG = simple('PONG');
export const BAD_NAME = error(
  'ERR Client names cannot contain spaces, newlines or special characters.',
);

/**
 * The proxy answers PING itself, unless a master is stuck in a script. Other commands only wait
 * behind such a script, so PING is how a client gets to see the BUSY error.
 */
export const ping: Handler = (_, args, client, { router, hub, ownCalls }) => {
  if (args.count > 2) {
    ownCalls.of('ping').failures++;
    return client.reply(wrongArity('ping'));
  }
  const pong = args.count === 1 ? PONG : bulk(args.slice(1));
  const sources = [...(client.invalidationSources ?? [])];
  if (client.subscriptions !== null || sources.length > 0) {
    // Clients take the reply to PING as proof that no message or invalidation is still on its way.
    const messages = client.subscriptions && hub.catchUp();
    const reply = client.isSubscriberOnly
      ? array([bulk('pong'), args.count === 1 ? bulk('') : pong])
      : pong;
    return Promise.all([messages, ...sources.map((it) => it.catchUp())]).then(() => {
      client.releasePushes();
      client.reply(reply);
    });
  }
  const suspect = router.shards.find(mayBeBusy);
  // If the client has unanswered commands, the script may be its own. Redis would read this PING
  // only after that script had ended, so the client must not get BUSY.
  if (suspect === undefined || !client.isIdle) return client.reply(pong);
  return busyErrorOf(suspect).then((busy) => {
    if (busy !== null) ownCalls.of('ping').failures++;
    client.reply(busy ?? pong);
  });
};

export const echo: Handler = (_, args, client) => client.reply(bulk(args.slice(1)));

export const quit: Handler = (_command, _args, client) => {
  client.reply(OK);
  client.quit();
};

/**
 * Closes the connection on `POST` or `Host:`, as Redis does. They come from an HTTP request, which
 * a web page can make a browser send to this port.
 */
export const hangUp: Handler = (_command, _args, client) => {
  client.noteClosing('http_request', 'it sent what looks like an HTTP request');
  client.quit();
};

function isPrintable(text: Buffer): boolean {
  return text.every((byte) => byte > 0x20 && byte < 0x7f);
}

export function rename(client: Client, name: Buffer): boolean {
  if (!isPrintable(name)) return false;
  client.name = name.length === 0 ? null : Buffer.from(name);
  return true;
}

export const select: Handler = (_, args, client, proxy) => {
  const db = databaseIn(args, client, proxy);
  if (Buffer.isBuffer(db)) return client.reply(db);
  client.reply(OK);
  return changeLinkProfile(client, proxy, client.protocol, db);
};

export const clientReply: Handler = (_, args, client) => {
  const mode = args.word(2);
  if (mode !== 'on' && mode !== 'off' && mode !== 'skip') return client.reply(SYNTAX);
  if (mode !== 'skip' || client.replyMode !== 'off') client.replyMode = mode;
  client.reply(OK);
};

/**
 * CLIENT NO-EVICT is accepted and has no effect. It does not exempt a client from being closed
 * under `limits.totalBufferBytes`.
 */
export const clientNoEvict: Handler = (_, args, client) =>
  client.reply(/^(on|off)$/.test(args.word(2)) ? OK : SYNTAX);

export const clientId: Handler = (_command, _args, client) =>
  client.reply(integer(client.caller.id));

export const clientSetName: Handler = (_, args, client) =>
  client.reply(rename(client, args.slice(2)) ? OK : BAD_NAME);

export const clientGetName: Handler = (_command, _args, client) =>
  client.reply(client.name === null ? nil(client.protocol) : bulk(client.name));

export const clientSetInfo: Handler = (_, args, client) => {
  const attribute = args.word(2);
  if (attribute !== 'lib-name' && attribute !== 'lib-ver') {
    return client.reply(error(`ERR Unrecognized option '${quoted(args, 2)}'`, 'latin1'));
  }
  if (!isPrintable(args.slice(3))) {
    const text = `ERR ${args.text(2)} cannot contain spaces, newlines or special characters.`;
    return client.reply(error(text));
  }
  client[attribute === 'lib-name' ? 'libraryName' : 'libraryVersion'] = args.text(3);
  client.reply(OK);
};
