// PUBLISH and PUBSUB. A master counts this proxy as one subscriber, so its clients are added in.

import { array, integer } from '../../resp/encode.js';
import { countAt, elementsOf, mapValues, payloadOf } from '../../resp/reply-scanner.js';
import type { Barrier } from '../command.js';
import { toAnyShard, type Planner } from '../plan.js';
import { isHidden, type Kind } from './hub.js';
import { homeOf } from '../scope.js';

/** On another shard, a message could overtake the write that it announces. */
export const publishWaits: Barrier = (_args, { caller }, { layout }) =>
  layout.shards.length > 1 && (caller.writes > 0 || caller.waiting !== null);

/**
 * Plain channels all use one shard, which keeps their order. Shard channels spread like keys, except
 * in a move, when not every proxy may be listening to a new shard yet.
 */
export function publish(kind: Kind): Planner {
  return (_command, args, client, { hub, layout }) => {
    const isSpread = kind === 'shard' && client.transaction === null && layout.arrivals === null;
    const shard = isSpread ? homeOf(args, 1, layout) : null;
    const channel = args.slice(1).toString('latin1');
    return {
      parts: [{ shard, frame: args.frame, access: 'publish', keyHashes: [] }],
      merge: ([reply]) => {
        const counted = countAt(reply!, 0);
        return counted === 0 ? reply! : integer(counted + hub.uncountedReceivers(kind, channel));
      },
    };
  };
}

const nameIn = (element: Buffer): string => payloadOf(element).toString('latin1');

/** Every proxy subscribes on every master, so any one knows them all. */
export const listChannels: Planner = (_command, args) => ({
  parts: [toAnyShard(args.frame)],
  merge: ([reply]) => array(elementsOf(reply!).filter((it) => !isHidden(nameIn(it)))),
});

export function countSubscribers(kind: Kind): Planner {
  return (_command, args, _client, { hub }) => ({
    parts: [toAnyShard(args.frame)],
    merge: ([reply]) =>
      mapValues(reply!, (count, name) =>
        integer(countAt(count, 0) + hub.uncounted(kind, nameIn(name))),
      ),
  });
}
