// CLIENT MAINT_NOTIFICATIONS, with which a client asks to be told of failovers and restarts.

import { error, OK } from '../../resp/encode.js';
import type { Client, Handler } from '../routing/context.js';
import { SYNTAX } from '../spec/errors.js';

const ENDPOINT_TYPE = /^((internal|external)-(ip|fqdn)|none)$/;
const NEEDS_RESP3 = error('ERR CLIENT MAINT_NOTIFICATIONS needs RESP3; send HELLO 3 first');

/**
 * Returns the address for a client's MOVING. Null tells it to use the address that it was configured with,
 * which is right behind any load balancer. But node-redis throws at a null that it did not ask for, and keeps
 * an address for good. So it gets one only in a sidecar, and otherwise no MOVING.
 */
function endpointFor(client: Client, type: string, isTls: boolean): string | null | undefined {
  if (type === 'none' || !client.libraryName.startsWith('node-redis')) return null;
  const { localAddress } = client.facts;
  return !isTls && localAddress.startsWith('127.') ? localAddress : undefined;
}

export const clientMaintNotifications: Handler = (
  _command,
  args,
  client,
  { maintenance, settings },
) => {
  const mode = args.word(2);
  const hasEndpointType =
    args.count === 5 && args.word(3) === 'moving-endpoint-type' && ENDPOINT_TYPE.test(args.word(4));
  if (!/^(on|off)$/.test(mode) || (args.count !== 3 && !hasEndpointType))
    return client.reply(SYNTAX);
  if (mode === 'on' && client.protocol !== 3) return client.reply(NEEDS_RESP3);
  client.reply(OK);
  if (mode === 'off' || client.isClosed) return maintenance.remove(client);
  const type = hasEndpointType ? args.word(4) : 'none';
  maintenance.add(client, endpointFor(client, type, settings.tls.certFile !== undefined));
};
