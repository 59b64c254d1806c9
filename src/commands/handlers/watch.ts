// WATCH and UNWATCH. Keys are watched on a dedicated link, so the transaction fails if that link is
// lost.

import { RedirectFollower, withAsking } from '../../fleet/redirect-follower.js';
import { sendUntilRun } from '../../fleet/send-until-run.js';
import type { Args } from '../../resp/args.js';
import { error, OK } from '../../resp/encode.js';
import { DedicatedLink } from '../../shard/link/link-profile.js';
import type { Caller, LeadingCommand } from '../../shard/request.js';
import { sendAndAwait } from '../../shard/send-and-await.js';
import { replied, type SendResult } from '../../shard/send-result.js';
import type { Shard } from '../../shard/shard.js';
import type { WatchState } from '../routing/client-modes.js';
import type { Client, Handler, ProxyContext } from '../routing/context.js';
import { crossSlot } from '../routing/cross-slot.js';
import { atomicScopeOf, isError, requestFor, type Part } from '../routing/plan.js';
import { partOf } from '../routing/whole-command.js';

const SAMPLE_KEYS = 8;
const SAMPLE_KEY_BYTES = 128;

export class Watch implements WatchState {
  readonly sampleKeys: Buffer[] = [];
  isCrossShard = false;
  isInvalid = false;
  readonly epoch: number;
  readonly keyChecks: Part[] = [];
  private dedicated!: DedicatedLink;
  private caller!: Caller;
  private shard!: Shard;
  private isAsking = false;

  constructor(
    private readonly client: Client,
    readonly location: Pick<Part, 'slot'> & { readonly shard: number },
    private readonly proxy: ProxyContext,
  ) {
    proxy.dedicatedLinkLimit.count++;
    this.epoch = proxy.router.epoch;
    this.takeLinkTo(proxy.router.shards[location.shard]!);
    // A replica could show a value from before the WATCH, and EXEC would not notice.
    client.caller.needsMaster = true;
  }

  /**
   * Only the first WATCH can follow a redirect, since a new link would lose the keys watched so
   * far.
   */
  async add(part: Part, args: Args): Promise<Buffer | null> {
    const { client, keyChecks } = this;
    let attempts = 0;
    const attempt = async (redirects: RedirectFollower): Promise<SendResult<Buffer | null>> => {
      if (attempts++ > 0) {
        if (client.watch !== this) return replied(null);
        this.shard.releaseDedicatedLink(this.dedicated);
        this.takeLinkTo(redirects.router.shardOfArgument(args, 1, client.caller.profile.db));
        this.isAsking = redirects.isAsking;
      }
      const result = await this.send(part, 0);
      const mayFollow = result.kind === 'redirected' && keyChecks.length === 0;
      return result.kind === 'replied' || mayFollow ? result : replied(null);
    };
    const reply = await sendUntilRun(this.proxy, client.caller.connection, attempt);
    if (this.shard.isCluster) keyChecks.push({ ...part, frame: args.replacing(0, 'EXISTS') });
    return reply;
  }

  async run(transaction: Part, skippedReplies: number): Promise<Buffer | null> {
    if (this.isInvalid) return null;
    const result = await this.send(transaction, skippedReplies);
    return result.kind === 'replied' ? result.reply : null;
  }

  private takeLinkTo(shard: Shard): void {
    const { profile } = this.client.caller;
    this.shard = shard;
    this.dedicated = new DedicatedLink(profile.protocol, profile.db, 0);
    this.caller = this.client.caller.derive(this.dedicated);
  }

  private async send(part: Part, skippedReplies: number): Promise<SendResult> {
    const { client, dedicated, caller } = this;
    const { protocol, db } = client.caller.profile;
    dedicated.isAltered ||= protocol !== dedicated.protocol || db !== dedicated.db;
    const setup = dedicated.isAltered
      ? [
          ['HELLO', protocol],
          ['SELECT', db],
        ]
      : [];
    caller.leadingCommands = setup.map((words): LeadingCommand => ({ words, isOnce: false }));
    const result = await sendAndAwait(this.shard, (sink) => {
      const request = Object.assign(requestFor(part, sink, caller), { skippedReplies });
      return this.isAsking ? withAsking(request) : request;
    });
    client.caller.writtenShards |= caller.writtenShards;
    return result;
  }

  end(): void {
    const { client } = this;
    if (client.watch !== this) return;
    this.proxy.dedicatedLinkLimit.count--;
    this.shard.releaseDedicatedLink(this.dedicated);
    client.watch = null;
    client.caller.needsMaster = client.tracking !== null;
  }
}

export const watch: Handler = async (command, args, client, proxy) => {
  if (client.transaction !== null) {
    return client.reply(error('ERR WATCH inside MULTI is not allowed'));
  }
  const { router } = proxy;
  const { db } = client.caller.profile;
  const first = {
    shard: router.indexOfArgument(args, 1, db),
    slot: router.slotOfArgument(args, 1),
  };
  const refusal = client.watch === null ? proxy.dedicatedLinkLimit.refusalOf(1) : null;
  const watch = (client.watch ??= new Watch(client, first, proxy));
  if (refusal !== null || watch.isInvalid) {
    // A client that has pipelined its transaction does not wait for this reply, so its EXEC must
    // fail too.
    watch.isInvalid = true;
    return client.reply(refusal ?? OK);
  }
  const part = partOf(command, args, client, proxy, db);
  const sampled = args.rest(1).slice(0, SAMPLE_KEYS - watch.sampleKeys.length);
  watch.sampleKeys.push(...sampled.map((key) => Buffer.from(key.subarray(0, SAMPLE_KEY_BYTES))));
  if (Buffer.isBuffer(part) || atomicScopeOf(part) !== atomicScopeOf(watch.location)) {
    watch.isCrossShard = true;
    return client.reply(crossSlot(router, { keys: watch.sampleKeys, db }));
  }
  const reply = await watch.add({ ...part, access: 'master-read' }, args);
  watch.isInvalid ||= reply === null || isError(reply);
  client.reply(reply ?? OK);
};

export const unwatch: Handler = (_command, _args, client) => {
  client.watch?.end();
  client.reply(OK);
};
