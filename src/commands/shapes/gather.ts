// Sends one command's parts to several shards, and gives the client one reply for them all.

import { ERROR, NO_BYTES } from '../../resp/bytes.js';
import { decodeReply, type ErrorReply } from '../../resp/decode.js';
import { error } from '../../resp/encode.js';
import { NO_KEY, Request, type ReplySink } from '../../shard/request.js';
import type { Client } from '../client.js';

/** Makes one reply of the parts' replies, none of which is an error. */
export type Merge = (parts: readonly Request[]) => Buffer;

function isFailed({ reply, replyStart }: Request): boolean {
  return reply![replyStart] === ERROR;
}

/** Never a partial result that looks whole, nor "did not run" for a write that partly did. */
function failureOf(parts: readonly Request[]): Buffer {
  const errors = parts
    .filter(isFailed)
    .map(({ reply, replyStart }) => decodeReply(reply!, replyStart) as ErrorReply);
  const doubt = errors.find(({ code }) => code === 'INDOUBT');
  if (doubt !== undefined) return error(doubt.message);
  if (parts[0]!.isWrite && errors.length < parts.length) {
    return error(
      `INDOUBT the write took effect on some shards only; one said: ${errors[0]!.message}`,
    );
  }
  const { reply, replyStart, replyEnd } = parts.find(isFailed)!;
  return reply!.subarray(replyStart, replyEnd);
}

export class Gather implements ReplySink {
  /** Requests whose sink is this object. Add them all in the turn that creates it. */
  readonly parts: Request[] = [];
  private answered = 0;
  private readonly whole: Request;

  constructor(
    client: Client,
    private readonly merge: Merge,
  ) {
    this.whole = new Request(client, client.caller, 'control', NO_KEY, NO_BYTES, 0, 0);
    client.expect(this.whole);
  }

  deliver(part: Request, bytes: Buffer, start: number, end: number): void {
    const { parts, whole } = this;
    part.keepReply(bytes, start, end);
    if (++this.answered < parts.length) return;
    const reply = parts.some(isFailed) ? failureOf(parts) : this.merge(parts);
    whole.sink.deliver(whole, reply, 0, reply.length);
  }
}
