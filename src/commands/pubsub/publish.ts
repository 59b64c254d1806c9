// PUBLISH and PUBSUB. A master counts this proxy as one subscriber, so its clients are added in.

import { array, integer } from '../../resp/encode.js';
import { countAt, elementsOf, payloadOf } from '../../resp/reply-scanner.js';
import type { Barrier } from '../command.js';
import type { Part, Planner } from '../plan.js';
import { isHidden, type Kind } from './hub.js';

/** On another shard, a message could overtake the write that it announces. */
export const publishWaits: Barrier = (_args, { caller }, { layout }) =>
  layout.shards.length > 1 && (caller.writes > 0 || caller.waiting !== null);

/** Plain channels all use one shard, which keeps their order. Shard channels spread like keys. */
export function publish(kind: Kind): Planner {
  return (_command, args, client, { hub, layout }) => {
    const isSpread = kind === 'shard' && client.transaction === null;
    const shard = isSpread
      ? layout.placement.shardOf(args.bytes, args.startOf(1), args.endOf(1))
      : null;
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

/** Every proxy subscribes on every master, so any one knows them all. */
function question(frame: Buffer): Part[] {
  return [{ shard: null, frame, access: 'master-read', keyHashes: [] }];
}

const nameIn = (element: Buffer): string => payloadOf(element).toString('latin1');

export const listChannels: Planner = (_command, args) => ({
  parts: question(args.frame),
  merge: ([reply]) => array(elementsOf(reply!).filter((it) => !isHidden(nameIn(it)))),
});

export function countSubscribers(kind: Kind): Planner {
  return (_command, args, _client, { hub }) => ({
    parts: question(args.frame),
    merge: ([reply]) => {
      const elements = elementsOf(reply!);
      const header = reply!.subarray(0, reply!.indexOf('\n') + 1);
      const amended = elements.map((element, n) =>
        n % 2 === 0
          ? element
          : integer(countAt(element, 0) + hub.uncounted(kind, nameIn(elements[n - 1]!))),
      );
      return Buffer.concat([header, ...amended]);
    },
  });
}
