// Sends commands down a shard's ordinary path, with its holding and resending, for code that awaits.

import { decodeReply, type Reply } from '../resp/decode.js';
import { command, type Word } from '../resp/encode.js';
import { setClock } from '../stats/clock.js';
import { LOAN_BROKEN } from './link/link-profile.js';
import { NO_KEY, Request, type Caller, type ReplySink } from './request.js';
import type { Shard } from './shard.js';

/** Resolves with the reply's bytes, or with LOAN_BROKEN itself. */
export function sendAndAwait(
  shard: Shard,
  requestFor: (sink: ReplySink) => Request,
): Promise<Buffer> {
  return new Promise((resolve) => {
    const deliver = (_: Request, bytes: Buffer, start: number, end: number): void =>
      resolve(bytes === LOAN_BROKEN ? bytes : Buffer.from(bytes.subarray(start, end)));
    setClock();
    shard.submit(requestFor({ deliver }));
  });
}

/** Only for commands that change no data. */
export function askMasterRaw(
  shard: Shard,
  caller: Caller,
  words: readonly Word[],
): Promise<Buffer> {
  const frame = command(words);
  return sendAndAwait(
    shard,
    (sink) => new Request(sink, caller, 'master-read', NO_KEY, frame, 0, frame.length),
  );
}

export async function askMaster(
  shard: Shard,
  caller: Caller,
  words: readonly Word[],
): Promise<Reply> {
  return decodeReply(await askMasterRaw(shard, caller, words));
}
