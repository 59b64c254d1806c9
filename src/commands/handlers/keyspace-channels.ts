// A client that sees database N as its 0 asks for keyspace notifications by names such as
// `__keyevent@0__:expired`. The nodes publish them under N, so the names are translated both ways.

import type { Protocol } from '../../resp/bytes.js';
import { bulk, push } from '../../resp/encode.js';
import { elementsOf, payloadOf } from '../../resp/reply-scanner.js';
import type { Subscriber } from '../services/pubsub/subscription-hub.js';

const NAMED_DATABASE = /^(__key(?:space|event|\*)@)(\d+)(?=__:)/;

/** Stands in for a client at the hub, under the nodes' names for these channels and patterns. */
export class KeyspaceSubscriber implements Subscriber {
  constructor(
    private readonly client: Subscriber,
    private readonly db: number,
  ) {}

  get protocol(): Protocol {
    return this.client.protocol;
  }

  /** Gives the nodes' name for a channel or pattern, or null if it is not about the client's database 0. */
  nodeNameOf(name: string): string | null {
    return NAMED_DATABASE.exec(name)?.[2] === '0'
      ? name.replace(NAMED_DATABASE, (_, start: string) => start + this.db)
      : null;
  }

  push(frame: Buffer): void {
    const [kind, ...names] = elementsOf(frame) as [Buffer, ...Buffer[]];
    const payload = names.pop()!;
    const renamed = names.map((element) => {
      const name = payloadOf(element).toString('latin1');
      return bulk(
        Buffer.from(
          name.replace(NAMED_DATABASE, (_, start: string) => `${start}0`),
          'latin1',
        ),
      );
    });
    this.client.push(push([kind, ...renamed, payload], this.protocol));
  }
}
