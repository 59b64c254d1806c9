// CLIENT MAINT_NOTIFICATIONS, with which a client asks to be told of failovers.

import { error, OK } from '../../resp/encode.js';
import type { Handler } from '../routing/context.js';
import { SYNTAX } from '../spec/errors.js';

const ENDPOINT_TYPE = /^((internal|external)-(ip|fqdn)|none)$/;
const NEEDS_RESP3 = error('ERR CLIENT MAINT_NOTIFICATIONS needs RESP3; send HELLO 3 first');

/** The endpoint type concerns only MOVING, which the proxy never sends, so it is checked and not used. */
export const clientMaintNotifications: Handler = (_command, args, client, { maintenance }) => {
  const mode = args.word(2);
  const hasEndpointType =
    args.count === 5 && args.word(3) === 'moving-endpoint-type' && ENDPOINT_TYPE.test(args.word(4));
  if (!/^(on|off)$/.test(mode) || (args.count !== 3 && !hasEndpointType))
    return client.reply(SYNTAX);
  if (mode === 'on' && client.protocol !== 3) return client.reply(NEEDS_RESP3);
  client.reply(OK);
  if (mode === 'off') maintenance.remove(client);
  else if (!client.isClosed) maintenance.add(client);
};
