// Sends a command of the proxy's own down a shard's ordinary path, with its holding and resending.

import { decodeReply, type Reply } from '../resp/decode.js';
import { command, type Word } from '../resp/encode.js';
import { NO_KEY, Request, type Caller } from './request.js';
import type { Shard } from './shard.js';

/** Only for commands that change nothing. */
export function askMaster(shard: Shard, caller: Caller, words: readonly Word[]): Promise<Reply> {
  return new Promise((resolve) => {
    const frame = command(words);
    const sink = {
      deliver: (_: Request, bytes: Buffer, start: number) => resolve(decodeReply(bytes, start)),
    };
    shard.submit(new Request(sink, caller, 'master-read', NO_KEY, frame, 0, frame.length));
  });
}
