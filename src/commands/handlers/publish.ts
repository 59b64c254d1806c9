// PUBLISH and PUBSUB. A master counts this proxy as one subscriber, so its clients are added in.

import { array, integer } from '../../resp/encode.js';
import { countAt, elementsOf, mapValues, payloadOf } from '../../resp/reply-scanner.js';
import type { Barrier } from '../command.js';
import { toAnyShard, type Part, type Planner } from '../routing/plan.js';
import { isHidden, type ChannelKind } from '../services/pubsub/subscription-hub.js';
import { homeOf, slotAt, type Router } from '../scope.js';
import { toEveryShard } from './every-shard.js';

/** On another shard, a message could overtake the write that it announces. */
export const publishWaits: Barrier = (_args, { caller }, { router }) =>
  (router.shards.length > 1 || router.isCluster) && (caller.writes > 0 || caller.deferred !== null);

/**
 * Plain channels all use one shard, which keeps their order. Shard channels spread like keys, except
 * in a move, when not every proxy may be listening to a new shard yet.
 */
export function publish(kind: ChannelKind): Planner {
  return (_command, args, client, { hub, router }) => {
    const isSpread =
      kind === 'shard' &&
      (client.transaction === null ? router.migrator === null : router.isCluster);
    const slot = isSpread ? slotAt(args, 1, router) : undefined;
    const shard = isSpread ? homeOf(args, 1, router) : null;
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
function toThoseWhoKnow(kind: ChannelKind, frame: Buffer, router: Router): Part[] {
  const isSpread = kind === 'shard' && router.isCluster && router.migrator === null;
  return isSpread ? toEveryShard(frame, 'master-read', router) : [toAnyShard(frame)];
}

export function listChannels(kind: ChannelKind): Planner {
  return (_command, args, _client, { router }) => ({
    parts: toThoseWhoKnow(kind, args.frame, router),
    merge: (replies) => array(replies.flatMap(elementsOf).filter((it) => !isHidden(nameIn(it)))),
  });
}

export function countSubscribers(kind: ChannelKind): Planner {
  return (_command, args, _client, { hub, router }) => ({
    parts: toThoseWhoKnow(kind, args.frame, router),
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
