// The commands that a sentinel listener answers otherwise than `listen` does. None of them asks a
// shard, so the sentinel answers whatever state the fleet is in.

import { array, bulk, error, simple } from '../../../resp/encode.js';
import type { Client, Handler, ProxyContext } from '../../routing/context.js';
import { wrongArity } from '../../spec/errors.js';
import { formatInfo, type Sections } from '../info-merge.js';
import { serverFields } from '../info.js';
import type { Hub } from '../subscribe.js';
import { masterAddressFor, masterNameOf, peersOf, sentinelIdOf } from './sentinel.js';

/**
 * Takes subscriptions and never delivers a message. With the real hub, anyone who may PUBLISH on the
 * data port could send the sentinel's clients to another master.
 */
export const SILENT_HUB: Hub = {
  needsCommandPerName: () => false,
  join: () => Promise.resolve(null),
  leave: () => Promise.resolve(),
  deliverPending: () => Promise.resolve(),
};

export const ping: Handler = (_, args, client) => {
  if (args.count > 2) return client.reply(wrongArity('ping'));
  const text = bulk(args.count === 2 ? args.slice(1) : '');
  if (client.isSubscriberOnly) return client.reply(array([bulk('pong'), text]));
  client.reply(args.count === 2 ? text : simple('PONG'));
};

export const publish: Handler = (_command, _args, client) =>
  client.reply(error('ERR Only HELLO messages are accepted by Sentinel instances.'));

export const role: Handler = (_command, _args, client) =>
  client.reply(array([bulk('sentinel'), array([bulk(masterNameOf(client.listener))])]));

function infoFields(client: Client, proxy: ProxyContext): Record<string, object> {
  const { host, port } = masterAddressFor(client, proxy);
  const name = masterNameOf(client.listener);
  const sentinels = 1 + peersOf(client, proxy).length;
  return {
    Server: { ...serverFields(client, proxy), run_id: sentinelIdOf(client.listener, proxy) },
    Clients: { connected_clients: proxy.clients.size },
    Sentinel: {
      sentinel_masters: 1,
      sentinel_tilt: 0,
      sentinel_tilt_since_seconds: -1,
      sentinel_running_scripts: 0,
      sentinel_scripts_queue_length: 0,
      sentinel_simulate_failure_flags: 0,
      master0: `name=${name},status=ok,address=${host}:${port},slaves=0,sentinels=${sentinels}`,
    },
  };
}

export const info: Handler = (_, args, client, proxy) => {
  const wanted = args.rest(1).map((name) => name.toString().toLowerCase());
  const wantsAll =
    wanted.length === 0 || wanted.some((it) => /^(all|default|everything)$/.test(it));
  const sections: Sections = new Map();
  for (const [title, fields] of Object.entries(infoFields(client, proxy))) {
    if (!wantsAll && !wanted.includes(title.toLowerCase())) continue;
    sections.set(title, new Map(Object.entries(fields).map(([name, it]) => [name, String(it)])));
  }
  // Unlike a data node, a sentinel gives a bulk string in RESP3 too.
  client.reply(bulk(formatInfo(sections)));
};
