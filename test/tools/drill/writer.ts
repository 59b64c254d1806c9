// This client appends numbered tokens to its lists, reads them back, and records every reply.

import type { Reply } from '../../../src/resp/decode.js';
import { ErrorReply } from '../../support/connection.js';
import type { TimedClient } from './timed-client.js';
import type { Check, Write } from './writer-history.js';

/** With fewer writes between checks, a fault would too often find no write in flight. */
const WRITES_PER_CHECK = 3;
const PIPELINED_WRITES = 4;

export class Writer {
  readonly history: (Write | Check)[] = [];
  /** This counts the acknowledged writes for each key. */
  readonly acknowledged: number[];
  readonly writeErrors: ErrorReply[] = [];
  readonly readErrors: ErrorReply[] = [];
  /**
   * This counts the reads that were refused because, if run late, they could have seen later
   * writes.
   */
  overtakenReads = 0;
  private sent = 0;

  constructor(
    private readonly name: string,
    private readonly keys: readonly string[],
    readonly client: TimedClient,
  ) {
    this.acknowledged = keys.map(() => 0);
  }

  /** Sends one write, and resolves with whether it was acknowledged. */
  async writeOnce(key: string): Promise<boolean> {
    const write = this.nextWrite(key);
    const [reply] = await this.client.send([write]);
    return this.recordWrite(write, reply!);
  }

  /** Writes one command at a time, and reads back through another connection to the same proxy. */
  async takeTurns(checker: TimedClient): Promise<void> {
    for (const key of this.keys) {
      for (let n = 0; n < WRITES_PER_CHECK; n++) await this.writeOnce(key);
      const [reply] = await checker.send([lastOf(key)]);
      this.recordCheck(key, reply!);
    }
  }

  /** Sends one pipeline, with a read of each key before its writes and after them. */
  async pipeline(): Promise<void> {
    const reads = this.keys.map(lastOf);
    const writes = Array.from({ length: PIPELINED_WRITES }, () =>
      this.keys.map((key) => this.nextWrite(key)),
    ).flat();
    const commands = [...reads, ...writes, ...reads];
    (await this.client.send(commands)).forEach((reply, n) => {
      const words = commands[n]!;
      const isRefused = reply instanceof ErrorReply && reply.code === 'MASTERDOWN';
      if (words[0] === 'RPUSH') this.recordWrite(words, reply);
      else if (n < reads.length && isRefused) this.overtakenReads++;
      else this.recordCheck(words[1]!, reply);
    });
  }

  private nextWrite(key: string): string[] {
    return ['RPUSH', key, `${this.name}#${++this.sent}`];
  }

  private recordWrite([, key = '', token = '']: string[], reply: Reply): boolean {
    if (typeof reply === 'number') {
      this.history.push({ kind: 'write', key, token, result: reply });
      this.acknowledged[this.keys.indexOf(key)]!++;
      return true;
    }
    const error = asError(reply);
    this.history.push({ kind: 'write', key, token, result: error.code });
    this.writeErrors.push(error);
    return false;
  }

  private recordCheck(key: string, seen: Reply): void {
    if (typeof seen === 'string' || seen === null) this.history.push({ kind: 'check', key, seen });
    else this.readErrors.push(asError(seen));
  }
}

/**
 * An outdated replica answers LINDEX with an old token and not with nil, so the proxy does not ask
 * the master again.
 */
function lastOf(key: string): string[] {
  return ['LINDEX', key, '-1'];
}

export function asError(reply: Reply): ErrorReply {
  return reply instanceof ErrorReply ? reply : new ErrorReply(`GARBLED ${JSON.stringify(reply)}`);
}
