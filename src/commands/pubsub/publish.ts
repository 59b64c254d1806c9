// PUBLISH and PUBSUB. A master counts this proxy as one subscriber, so its clients are added in.

import { array, integer } from '../../resp/encode.js';
import { countAt, elementsOf, mapValues, payloadOf } from '../../resp/reply-scanner.js';
import type { Barrier } from '../command.js';
import { toAnyShard, type Part, type Planner } from '../plan.js';
import { isHidden, type Kind } from './hub.js';
import { homeOf, slotAt, type Layout } from '../scope.js';
import { toEveryShard } from '../shapes/fleet.js';

/** On another shard, a message could overtake the write that it announces. */
export const publishWaits: Barrier = (_args, { caller }, { layout }) =>
  (layout.shards.length > 1 || layout.isCluster) && (caller.writes > 0 || caller.waiting !== null);

/**
 * Plain channels all use one shard, which keeps their order. Shard channels spread like keys, except
 * in a move, when not every proxy may be listening to a new shard yet.
 */
export function publish(kind: Kind): Planner {
  return (_command, args, client, { hub, layout }) => {
    const isSpread =
      kind === 'shard' &&
      (client.transaction === null ? layout.arrivals === null : layout.isCluster);
    const slot = isSpread ? slotAt(args, 1, layout) : undefined;
    const shard = isSpread ? homeOf(args, 1, layout) : null;
    const channel = args.slice(1).toString('latin1');
    return {
      parts: [{ shard, slot, frame: args.frame, access: 'publish', keyHashes: [] }],
      merge: ([reply]) => {
        const counted = countAt(reply!, 0);
        return counted === 0 ? reply! : integer(counted + hub.uncountedReceivers(kind, channel));
      },
    };
  };
}

const nameIn = (element: Buffer): string => payloadOf(element).toString('latin1');

/** Every proxy subscribes on every master, so any one knows them all; but not a cluster's shard channels. */
function toThoseWhoKnow(kind: Kind, frame: Buffer, layout: Layout): Part[] {
  const isSpread = kind === 'shard' && layout.isCluster && layout.arrivals === null;
  return isSpread ? toEveryShard(frame, 'master-read', layout) : [toAnyShard(frame)];
}

export function listChannels(kind: Kind): Planner {
  return (_command, args, _client, { layout }) => ({
    parts: toThoseWhoKnow(kind, args.frame, layout),
    merge: (replies) => array(replies.flatMap(elementsOf).filter((it) => !isHidden(nameIn(it)))),
  });
}

export function countSubscribers(kind: Kind): Planner {
  return (_command, args, _client, { hub, layout }) => ({
    parts: toThoseWhoKnow(kind, args.frame, layout),
    merge(replies) {
      const lists = replies.map(elementsOf);
      let at = -1;
      return mapValues(replies[0]!, (_, name) => {
        at += 2;
        const counted = lists.reduce((sum, list) => sum + countAt(list[at]!, 0), 0);
        return integer(counted + hub.uncounted(kind, nameIn(name)));
      });
    },
  });
}
