// PROXY SLOWLOG, which lists the commands that were slow as this proxy's clients saw them.

import type { Protocol } from '../../resp/bytes.js';
import { array, bulk, error, integer, map, nil, OK } from '../../resp/encode.js';
import type { Handler } from '../routing/context.js';
import type { SlowEntry } from '../services/slow-log.js';

const DEFAULT_COUNT = 10;
const USAGE = error('ERR PROXY SLOWLOG takes GET [count], LEN or RESET');

function frameOf(entry: SlowEntry, protocol: Protocol): Buffer {
  const { heldMicros, nodeMicros, behindMicros } = entry;
  const optional = (word: Buffer | string | null): Buffer =>
    word === null ? nil(protocol) : bulk(word);
  const fields = {
    id: integer(entry.id),
    time: integer(Math.floor(entry.at / 1000)),
    command: bulk(entry.command),
    key: optional(entry.key),
    client: bulk(entry.client),
    name: bulk(entry.name),
    user: bulk(entry.user),
    shard: optional(entry.shard),
    node: optional(entry.node),
    total_usec: integer(heldMicros + nodeMicros + behindMicros),
    held_usec: integer(heldMicros),
    node_usec: integer(nodeMicros),
    behind_usec: integer(behindMicros),
  };
  return map(fields, protocol);
}

export const proxySlowLog: Handler = (_command, args, client, { slowLog }) => {
  const action = args.word(2);
  if (action === 'len' && args.count === 3) return client.reply(integer(slowLog.entries.length));
  if (action === 'reset' && args.count === 3) {
    slowLog.reset();
    return client.reply(OK);
  }
  if (action !== 'get' || args.count > 4) return client.reply(USAGE);
  const count = args.count === 4 ? args.integer(3) : DEFAULT_COUNT;
  if (!(count >= -1)) return client.reply(error('ERR count should be greater than or equal to -1'));
  const entries = slowLog.entries.slice(0, count === -1 ? Infinity : count);
  client.reply(array(entries.map((it) => frameOf(it, client.protocol))));
};
