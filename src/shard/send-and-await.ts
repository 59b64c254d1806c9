// Sends commands to shards for code that awaits the reply. Unless a function says otherwise, a command
// takes the shard's ordinary path, with its holding and resending.

import { decodeReply, type Reply } from '../resp/decode.js';
import { command, type Word } from '../resp/encode.js';
import { setClock } from '../stats/clock.js';
import { masterDown } from './errors.js';
import { mayBlock, type LinkProfile } from './link/link-profile.js';
import { sendOneOffCommand } from './link/one-off-command.js';
import { NO_KEY, Request, type Caller, type ReplySink } from './request.js';
import { replied, replyOrError, type SendResult } from './send-result.js';
import type { Shard } from './shard.js';

export function sendAndAwait(
  shard: Shard,
  requestFor: (sink: ReplySink) => Request,
): Promise<SendResult> {
  return new Promise((resolve) => {
    const sink: ReplySink = {
      deliver(request, bytes, start, end) {
        const { connection, profile } = request.caller;
        connection.awaited = mayBlock(profile) ? null : request;
        resolve(replied(Buffer.from(bytes.subarray(start, end))));
      },
      onNotRun: (_, notRun) => resolve(notRun),
    };
    setClock();
    shard.submit(requestFor(sink));
  });
}

/** Asks the master a question that changes no data, and resolves with the reply's bytes. */
export function askMasterRaw(
  shard: Shard,
  caller: Caller,
  words: readonly Word[],
): Promise<Buffer> {
  const frame = command(words);
  return sendAndAwait(
    shard,
    (sink) => new Request(sink, caller, 'master-read', NO_KEY, frame, 0, frame.length),
  ).then(replyOrError);
}

export async function askMaster(
  shard: Shard,
  caller: Caller,
  words: readonly Word[],
): Promise<Reply> {
  return decodeReply(await askMasterRaw(shard, caller, words));
}

/** Sends a command to each master over a link of its own, so that it is neither held nor resent. */
export function askMastersDirectly(
  frame: Buffer,
  profile: LinkProfile,
  shards: readonly Shard[],
): Promise<Buffer[]> {
  return Promise.all(
    shards.map(async ({ context, topology }) =>
      topology.kind === 'unknown'
        ? masterDown(context.name, topology.reason)
        : sendOneOffCommand(context, topology.master, profile, frame),
    ),
  );
}
