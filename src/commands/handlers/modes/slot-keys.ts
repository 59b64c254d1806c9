// CLUSTER COUNTKEYSINSLOT and GETKEYSINSLOT. Only a cluster's nodes index their keys by slot, so on
// other shards the proxy scans the database.

import { SLOT_COUNT, slotOfKey } from '../../../placement/slots.js';
import { array, bulk, error, integer } from '../../../resp/encode.js';
import { countAt, elementsOf, payloadOf } from '../../../resp/reply-scanner.js';
import { askMasterRaw } from '../../../shard/send-and-await.js';
import type { Client, Handler, ProxyContext } from '../../routing/context.js';
import { RECORD_ELEMENT } from '../../routing/hidden-record.js';
import { isError } from '../../routing/plan.js';
import { NOT_AN_INTEGER } from '../../spec/errors.js';

const KEYS_PER_SCAN = 1000;

const isSlot = (slot: number): boolean => slot >= 0 && slot < SLOT_COUNT;

/** True if the nodes' own answers are complete, and show nothing that the user may not see. */
const canAskNodes = ({ user }: Client, { router }: ProxyContext): boolean =>
  router.isCluster && !router.isResharding && user!.hasAllKeys;

/** Asks every node, since two of them have keys of a slot that is moving. */
function askNodes(words: Buffer[], { caller }: Client, proxy: ProxyContext): Promise<Buffer[]> {
  return Promise.all(proxy.router.shards.map((shard) => askMasterRaw(shard, caller, words)));
}

/** Finds up to `limit` keys of the slot that the client's user may use, or gives a shard's error. */
async function scanSlot(
  slot: number,
  limit: number,
  client: Client,
  { router }: ProxyContext,
): Promise<string[] | Buffer> {
  const { caller, user } = client;
  const found = new Set<string>();
  for (const index of router.roundsOver(caller.profile.db).flat()) {
    let cursor = '0';
    do {
      if (found.size >= limit || client.isClosed) break;
      const words = ['SCAN', cursor, 'COUNT', KEYS_PER_SCAN];
      const reply = await askMasterRaw(router.shards[index]!, caller, words);
      if (isError(reply)) return reply;
      const [next, elements] = elementsOf(reply) as [Buffer, Buffer];
      cursor = payloadOf(next).toString();
      for (const element of elementsOf(elements)) {
        const key = payloadOf(element);
        if (slotOfKey(key, 0, key.length) !== slot || element.equals(RECORD_ELEMENT)) continue;
        if (user!.mayTouch(key)) found.add(key.toString('latin1'));
      }
    } while (cursor !== '0');
  }
  return [...found].slice(0, limit);
}

export const countKeysInSlot: Handler = async (_, args, client, proxy) => {
  const slot = args.integer(2);
  if (Number.isNaN(slot)) return client.reply(NOT_AN_INTEGER);
  if (!isSlot(slot)) return client.reply(error('ERR Invalid slot'));
  if (canAskNodes(client, proxy)) {
    const replies = await askNodes(args.rest(0), client, proxy);
    return client.reply(
      replies.find(isError) ?? integer(replies.reduce((sum, it) => sum + countAt(it, 0), 0)),
    );
  }
  const keys = await scanSlot(slot, Infinity, client, proxy);
  client.reply(Buffer.isBuffer(keys) ? keys : integer(keys.length));
};

export const getKeysInSlot: Handler = async (_, args, client, proxy) => {
  const [slot, limit] = [args.integer(2), args.integer(3)];
  if (Number.isNaN(slot) || Number.isNaN(limit)) return client.reply(NOT_AN_INTEGER);
  if (!isSlot(slot) || limit < 0) return client.reply(error('ERR Invalid slot or number of keys'));
  if (canAskNodes(client, proxy)) {
    const replies = await askNodes(args.rest(0), client, proxy);
    return client.reply(
      replies.find(isError) ?? array(replies.flatMap(elementsOf).slice(0, limit)),
    );
  }
  const keys = await scanSlot(slot, limit, client, proxy);
  client.reply(
    Buffer.isBuffer(keys) ? keys : array(keys.map((key) => bulk(Buffer.from(key, 'latin1')))),
  );
};
