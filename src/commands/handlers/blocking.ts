// The handlers of BLPOP and its family, and of XREAD and XREADGROUP, which may block.

import type { Args } from '../../resp/args.js';
import { ARRAY } from '../../resp/bytes.js';
import { decodeReply } from '../../resp/decode.js';
import { command as encode, nilArray, type Word } from '../../resp/encode.js';
import { Rerouter } from '../reroute/rerouter.js';
import type { Barrier, Client, Command, Handler, ProxyContext } from '../routing/context.js';
import { followPlan } from '../routing/follow-plan.js';
import { shardFor } from '../routing/plan.js';
import { partOf } from '../routing/whole-command.js';
import { keysOf } from '../spec/key-positions.js';
import { BlockingCommand, type Target, type Timeout } from './blocking-command.js';

function timeoutOf(name: string, args: Args): Timeout | null {
  if (/^b[lz]mpop$/.test(name)) return { at: 1, unitMs: 1000 };
  const isLast = /^b([lr]pop|rpoplpush|lmove|zpopm(in|ax))$/.test(name);
  return isLast ? { at: args.count - 1, unitMs: 1000 } : null;
}

function targetOfKeys(command: Command, args: Args, client: Client, proxy: ProxyContext): Target {
  return (router) => {
    const part = partOf(command, args, client, { ...proxy, router }, client.caller.profile.db);
    return Buffer.isBuffer(part) ? part : [shardFor(part, router), part];
  };
}

/** The handler for BLPOP and its family, and for any module command that is flagged as blocking. */
export const blockingPop: Handler = async (command, args, client, proxy) => {
  const part = partOf(command, args, client, proxy, client.caller.profile.db);
  if (Buffer.isBuffer(part)) return client.reply(part);
  const timeout = timeoutOf(command.entry.name, args);
  const blocking = new BlockingCommand(client, args.rest(0), timeout, nilArray(client.protocol));
  const replies = await blocking.run([targetOfKeys(command, args, client, proxy)], proxy);
  if (replies !== null) client.reply(replies[0]!);
};

/**
 * True for an XREADGROUP with any id other than `>`. It never blocks, and it raises a delivery
 * count in a way that is not replicated.
 */
function readsHistory(args: Args, firstKey: number): boolean {
  const ids = args.rest(firstKey + Math.ceil((args.count - firstKey) / 2));
  return args.word(0) === 'xreadgroup' && ids.some((id) => id.toString('latin1') !== '>');
}

/** Gives the position of the value of the last BLOCK option, or -1 if the command cannot block. */
function blockOptionIn(args: Args): number {
  let found = -1;
  for (let at = 1; at < args.count - 1; at++) {
    const option = args.word(at);
    if (option === 'streams') return readsHistory(args, at + 1) ? -1 : found;
    if (option === 'block') found = ++at;
    else if (option === 'group') at += 2;
  }
  return found;
}

export const streamReadWaits: Barrier = (args) => blockOptionIn(args) !== -1;

/**
 * Gives the id of the stream's last entry, to use in place of `$`. If XREAD were sent again with
 * `$` after a failover, it would skip the entries that were added in between.
 */
async function lastIdOf(key: Buffer, client: Client, proxy: ProxyContext): Promise<string> {
  const frame = encode(['XREVRANGE', key, '+', '-', 'COUNT', 1]);
  const reply = await new Rerouter(client, proxy).command(frame);
  if (reply[0] !== ARRAY) return '$';
  return (decodeReply(reply) as string[][])[0]?.[0] ?? '0-0';
}

export const streamRead: Handler = (command, args, client, proxy) => {
  const at = blockOptionIn(args);
  if (at === -1) return followPlan(command, args, client, proxy);
  const part = partOf(command, args, client, proxy, client.caller.profile.db);
  if (Buffer.isBuffer(part)) return client.reply(part);
  const keys = command.entry.name === 'xread' ? (keysOf(command.entry, args) ?? []) : [];

  return (async () => {
    const words: Word[] = args.rest(0);
    for (const key of keys) {
      const id = key + keys.length;
      if (args.text(id, 2) === '$') words[id] = await lastIdOf(args.slice(key), client, proxy);
    }
    const blocking = new BlockingCommand(
      client,
      words,
      { at, unitMs: 1 },
      nilArray(client.protocol),
    );
    const replies = await blocking.run([targetOfKeys(command, args, client, proxy)], proxy);
    if (replies === null) return;
    client.reply(replies[0]!);
    if (keys.length > 0) client.tracking?.invalidate(keys.map((key) => args.slice(key)));
  })();
};
