// Commands that block. Each borrows a link, and is sent again with what is left of its timeout when
// that link is lost and the command is known not to have run.

import type { Args } from '../../resp/args.js';
import { ARRAY } from '../../resp/bytes.js';
import { decodeReply } from '../../resp/decode.js';
import { command as encode, error, nilArray, type Word } from '../../resp/encode.js';
import { sendAndAwait } from '../../shard/send-and-await.js';
import { DedicatedLink, LOAN_BROKEN } from '../../shard/link/link-profile.js';
import { redirectIn } from '../../shard/link/redirect.js';
import type { Shard } from '../../shard/shard.js';
import type { Client } from '../routing/context.js';
import { RedirectFollower } from '../../fleet/redirect-follower.js';
import type { Barrier, Command, Handler } from '../command.js';
import { keysOf } from '../spec/key-positions.js';
import { switchToCurrentLayout } from '../reroute/wait-for-keys.js';
import { Rerouter, awaitKeys } from '../reroute/rerouter.js';
import { followPlan, requestFor, shardFor, type Part } from '../routing/plan.js';
import type { Router, ProxyContext } from '../scope.js';
import { partOf } from '../routing/whole-command.js';

export interface Timeout {
  /** Its place among the arguments. */
  readonly at: number;
  readonly unitMs: 1 | 1000;
}

/** A command that a node has kept for this long was not declined on arrival. */
const SETTLED_MS = 250;
const STREAM_GONE = error('UNBLOCKED the stream key no longer exists');
const UNBLOCKED = error('UNBLOCKED client unblocked via CLIENT UNBLOCK');

/** Says where the command goes under a layout, or gives the reply to end it with. */
export type Target = (router: Router) => readonly [Shard, Part] | Buffer;

interface Attempt {
  readonly shard: Shard;
  readonly dedicated: DedicatedLink;
  /** Ends it without a node's reply. */
  readonly abandon: (reply: Buffer) => void;
}

/** One blocking command of one client, on one or more shards. */
export class BlockingCommand {
  private readonly attempts = new Set<Attempt>();
  private readonly startedAt = performance.now();
  private readonly timeoutMs: number;
  private isCancelled = false;
  /** What it gets in place of another attempt, after CLIENT UNBLOCK. */
  private forcedReply: Buffer | null = null;

  /** `timedOut` is the reply when the time runs out. */
  constructor(
    private readonly client: Client,
    private readonly words: readonly Word[],
    private readonly timeout: Timeout | null,
    private readonly timedOut: Buffer,
  ) {
    const ms = timeout === null ? 0 : Number(String(words[timeout.at])) * timeout.unitMs;
    // Redis refuses a timeout that is no number, so that only 0 really means for ever.
    this.timeoutMs = ms > 0 ? ms : Infinity;
  }

  get frame(): Buffer {
    return encode(this.words);
  }

  /** Resolves with the replies, or with null when the client has hung up. */
  async run(targets: readonly Target[], proxy: ProxyContext): Promise<Buffer[] | null> {
    const { client } = this;
    const { dedicatedLinkLimit } = proxy;
    if (client.isDraining) return targets.map(() => this.timedOut);
    const refusal = dedicatedLinkLimit.refusalOf(targets.length);
    if (refusal !== null) return targets.map(() => refusal);
    dedicatedLinkLimit.count += targets.length;
    this.isCancelled = client.hasHungUp;
    client.blocking = this;
    const replies = await Promise.all(targets.map((target) => this.runOn(target, proxy)));
    client.blocking = null;
    dedicatedLinkLimit.count -= targets.length;
    if (!this.isCancelled) return replies;
    client.quit();
    return null;
  }

  cancel(): void {
    if (this.isServed) return;
    this.isCancelled = true;
    for (const { abandon } of this.attempts) abandon(this.timedOut);
  }

  /** Sends it again to this shard, as its target then says. Only for a command that changes nothing. */
  restartOn(shard: Shard): void {
    for (const attempt of this.attempts) if (attempt.shard === shard) attempt.abandon(LOAN_BROKEN);
  }

  /** Resolves with whether the command was still blocked. */
  async unblock(reason: 'TIMEOUT' | 'ERROR'): Promise<boolean> {
    if (this.isServed) return false;
    const reply = reason === 'ERROR' ? UNBLOCKED : this.timedOut;
    this.forcedReply = reply;
    // Between attempts it waits for its keys to arrive, and nothing is sent after that.
    if (this.attempts.size === 0) return true;
    const outcomes = [...this.attempts].map(async ({ shard, dedicated, abandon }) => {
      // With its link lost, the command may have run; only the inquest can say.
      if (dedicated.isBroken) return true;
      const outcome = shard.recall(dedicated);
      if (outcome === null) abandon(reply);
      return outcome ?? true;
    });
    const isUnblocked = (await Promise.all(outcomes)).includes(true);
    if (!isUnblocked) this.forcedReply = null;
    return isUnblocked;
  }

  /** The master has given its reply, which is waiting for a replica or for a failover to end. */
  private get isServed(): boolean {
    return (
      this.attempts.size > 0 && [...this.attempts].every(({ dedicated }) => dedicated.isServed)
    );
  }

  private async runOn(target: Target, proxy: ProxyContext): Promise<Buffer> {
    const { client } = this;
    const { caller } = client;
    let wasStreamGone = false;
    let redirects = new RedirectFollower(proxy, caller.connection);
    for (let isFirst = true; !this.isCancelled; isFirst = false) {
      if (caller.version !== proxy.router.version) {
        const layout = await awaitKeys(this.frame, caller, proxy);
        if (Buffer.isBuffer(layout) || this.forcedReply)
          return this.forcedReply ?? (layout as Buffer);
        if (layout === proxy.router) switchToCurrentLayout(client, proxy);
        continue;
      }
      const found = target(redirects.router);
      if (Buffer.isBuffer(found)) return found;
      const [shard, part] = found;
      // Only a master lends links.
      const access = part.access === 'read' ? 'master-read' : part.access;
      // Even with no time left, it takes one look at the new master.
      const leftMs = Math.max(Math.ceil(this.startedAt + this.timeoutMs - performance.now()), 2);
      const frame = encode(isFirst ? this.words : this.wordsFor(leftMs));
      const dedicated = new DedicatedLink(caller.profile.protocol, caller.profile.db, leftMs);
      const dedicatedCaller = caller.derive(dedicated);
      const sentAt = performance.now();
      const reply = await new Promise<Buffer>((resolve) => {
        const abandon = (outcome: Buffer): void => {
          if (!this.attempts.delete(attempt)) return;
          resolve(outcome);
          shard.releaseDedicatedLink(dedicated);
        };
        const attempt = { shard, dedicated, abandon };
        this.attempts.add(attempt);
        void sendAndAwait(shard, (sink) =>
          redirects.prepare(requestFor({ ...part, frame, access }, sink, dedicatedCaller)),
        ).then(abandon);
      });
      caller.writtenShards |= dedicatedCaller.writtenShards;
      if (shard.isCluster && redirectIn(reply) !== null) {
        // Time spent blocked does not count against the hold.
        if (performance.now() - sentAt > SETTLED_MS)
          redirects = new RedirectFollower(proxy, caller.connection);
        const failure = await redirects.follow(reply);
        if (failure !== null) return failure;
      } else if (shard.isCluster && reply.equals(STREAM_GONE)) {
        // It may only have moved to another node.
        wasStreamGone = true;
      } else if (reply !== LOAN_BROKEN) {
        return wasStreamGone && reply.toString('latin1', 0, 8) === '-NOGROUP' ? STREAM_GONE : reply;
      }
      if (this.forcedReply !== null) return this.forcedReply;
      if (client.hasHungUp && !client.isDraining) this.cancel();
      if (client.isDraining) break;
    }
    return this.timedOut;
  }

  private wordsFor(leftMs: number): readonly Word[] {
    const { timeout, words } = this;
    if (timeout === null || leftMs === Infinity) return words;
    return words.with(timeout.at, leftMs / timeout.unitMs);
  }
}

function timeoutOf(name: string, args: Args): Timeout | null {
  if (/^b[lz]mpop$/.test(name)) return { at: 1, unitMs: 1000 };
  const isLast = /^b([lr]pop|rpoplpush|lmove|zpopm(in|ax))$/.test(name);
  return isLast ? { at: args.count - 1, unitMs: 1000 } : null;
}

function homeOfKeys(command: Command, args: Args, proxy: ProxyContext): Target {
  return (router) => {
    const part = partOf(command, args, { ...proxy, router });
    return Buffer.isBuffer(part) ? part : [shardFor(part, router), part];
  };
}

/** BLPOP and its family, and any command of a module that says it blocks. */
export const blockingPop: Handler = async (command, args, client, proxy) => {
  const part = partOf(command, args, proxy);
  if (Buffer.isBuffer(part)) return client.reply(part);
  const timeout = timeoutOf(command.entry.name, args);
  const blocking = new BlockingCommand(client, args.rest(0), timeout, nilArray(client.protocol));
  const replies = await blocking.run([homeOfKeys(command, args, proxy)], proxy);
  if (replies !== null) client.reply(replies[0]!);
};

/** XREADGROUP with any id but `>` answers at once, and counts a delivery that is not replicated. */
function readsHistory(args: Args, firstKey: number): boolean {
  const ids = args.rest(firstKey + Math.ceil((args.count - firstKey) / 2));
  return args.word(0) === 'xreadgroup' && ids.some((id) => id.toString('latin1') !== '>');
}

/** Where the value of XREAD's last BLOCK option is, or -1 if the command cannot block. */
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

/** Sent again after a failover, `$` would skip what was added in between. */
async function lastIdOf(key: Buffer, client: Client, proxy: ProxyContext): Promise<string> {
  const frame = encode(['XREVRANGE', key, '+', '-', 'COUNT', 1]);
  const reply = await new Rerouter(client, proxy).command(frame);
  if (reply[0] !== ARRAY) return '$';
  return (decodeReply(reply) as string[][])[0]?.[0] ?? '0-0';
}

export const streamRead: Handler = (command, args, client, proxy) => {
  const at = blockOptionIn(args);
  if (at === -1) return followPlan(command, args, client, proxy);
  const part = partOf(command, args, proxy);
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
    const replies = await blocking.run([homeOfKeys(command, args, proxy)], proxy);
    if (replies === null) return;
    client.reply(replies[0]!);
    if (keys.length > 0) client.tracking?.invalidate(keys.map((key) => args.slice(key)));
  })();
};
