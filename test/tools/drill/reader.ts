// This client reads preloaded keys, which nobody writes, and checks their values.

import { ErrorReply } from '../../support/connection.js';
import type { TimedClient } from './timed-client.js';

export function valueOf(key: string): string {
  return `value of ${key}`;
}

export class Reader {
  readonly errors: ErrorReply[] = [];
  /**
   * This counts the nil replies for each key. They are errors unless the key turns out to be gone
   * from its master.
   */
  readonly misses = new Map<string, number>();
  reads = 0;

  constructor(
    private readonly keys: readonly string[],
    readonly client: TimedClient,
  ) {}

  async readNext(): Promise<void> {
    const key = this.keys[this.reads++ % this.keys.length]!;
    const [reply] = await this.client.send([['GET', key]]);
    if (reply === null) this.misses.set(key, (this.misses.get(key) ?? 0) + 1);
    else if (reply instanceof ErrorReply) this.errors.push(reply);
    else if (reply !== valueOf(key)) {
      this.errors.push(new ErrorReply(`GARBLED ${key} held ${JSON.stringify(reply)}`));
    }
  }
}
