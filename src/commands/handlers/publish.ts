// PUBLISH, SPUBLISH and PUBSUB. A master counts this proxy as one subscriber, so the proxy adds its
// other subscribed clients to the counts in the replies.

import type { Router } from '../../fleet/router.js';
import { NO_DATABASE } from '../../placement/pins.js';
import { array, integer } from '../../resp/encode.js';
import { countAt, elementsOf, mapValues, payloadOf } from '../../resp/reply-scanner.js';
import type { Barrier, Planner } from '../routing/context.js';
import { toAnyShard, type Part } from '../routing/plan.js';
import { isHidden } from '../services/pubsub/subscription-hub.js';
import type { ChannelKind } from '../spec/channel-kind.js';
import { toEveryShard } from './every-shard.js';

/**
 * A message waits for the client's earlier writes. It may go to another shard, and could otherwise
 * overtake the write that it announces.
 */
export const publishWaits: Barrier = (_args, { caller }, { router }) =>
  router.isSharded && (caller.writes > 0 || caller.deferred !== null);

/**
 * Ordinary channels all use one shard, which keeps their messages in order. Shard channels are
 * placed like keys, except during a reshard, when some proxies may not be subscribed on a new shard
 * yet. Inside a transaction they are placed like keys only in a cluster.
 */
export function publish(kind: ChannelKind): Planner {
  return (_command, args, client, { hub, router }) => {
    const isSpread =
      kind === 'shard' && (client.transaction === null ? !router.isResharding : router.isCluster);
    const slot = isSpread ? router.slotOfArgument(args, 1) : undefined;
    const shard = isSpread ? router.indexOfArgument(args, 1, NO_DATABASE) : null;
    const channel = args.slice(1).toString('latin1');
    return {
      parts: [{ shard, slot, frame: args.frame, access: 'publish', keyHashes: [] }],
      merge: ([reply]) => {
        const counted = countAt(reply!, 0);
        return counted === 0 ? reply! : integer(counted + hub.extraReceivers(kind, channel));
      },
    };
  };
}

const nameIn = (element: Buffer): string => payloadOf(element).toString('latin1');

/**
 * Makes the parts for a PUBSUB query. Every proxy subscribes on every master, so any master can
 * answer. The exception is a cluster's shard channels, which only their slot's owner knows.
 */
function subscriptionQueryParts(kind: ChannelKind, frame: Buffer, router: Router): Part[] {
  const isSpread = kind === 'shard' && router.isCluster && !router.isResharding;
  return isSpread ? toEveryShard(frame, 'master-read', router) : [toAnyShard(frame)];
}

export function listChannels(kind: ChannelKind): Planner {
  return (_command, args, _client, { router }) => ({
    parts: subscriptionQueryParts(kind, args.frame, router),
    merge: (replies) => array(replies.flatMap(elementsOf).filter((it) => !isHidden(nameIn(it)))),
  });
}

export function countSubscribers(kind: ChannelKind): Planner {
  return (_command, args, _client, { hub, router }) => ({
    parts: subscriptionQueryParts(kind, args.frame, router),
    merge(replies) {
      const lists = replies.map(elementsOf);
      let at = -1;
      return mapValues(replies[0]!, (_, name) => {
        at += 2;
        const counted = lists.reduce((sum, list) => sum + countAt(list[at]!, 0), 0);
        return integer(counted + hub.extraSubscribers(kind, nameIn(name)));
      });
    },
  });
}
