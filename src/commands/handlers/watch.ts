// WATCH and UNWATCH. Watched keys live on a borrowed link, so losing it fails the transaction.

import type { Args } from '../../resp/args.js';
import { error, OK } from '../../resp/encode.js';
import { sendAndAwait } from '../../shard/send-and-await.js';
import { DedicatedLink, LOAN_BROKEN } from '../../shard/link/link-profile.js';
import { redirectIn } from '../../shard/link/redirect.js';
import type { Caller, LeadingCommand } from '../../shard/request.js';
import type { Shard } from '../../shard/shard.js';
import type { Client } from '../routing/context.js';
import { RedirectFollower, withAsking } from '../../fleet/redirect-follower.js';
import type { Handler } from '../command.js';
import { crossSlot } from '../spec/errors.js';
import { isError, requestFor, unitOf, type Part } from '../routing/plan.js';
import { homeOf, slotAt, type ProxyContext } from '../scope.js';
import { partOf } from '../routing/whole-command.js';

export class Watch {
  /** A WATCH named keys of several shards, which dooms the transaction. */
  isCrossShard = false;
  /** A WATCH failed, so nobody knows whether its keys have changed. */
  isInvalid = false;
  readonly epoch: number;
  /** In a cluster these go into the transaction, so that it runs only where the watched keys are. */
  readonly guards: Part[] = [];
  private dedicated!: DedicatedLink;
  private caller!: Caller;
  private shard!: Shard;
  private isAsking = false;

  /** `home` is that of the first key. */
  constructor(
    private readonly client: Client,
    readonly home: Pick<Part, 'slot'> & { readonly shard: number },
    private readonly proxy: ProxyContext,
  ) {
    proxy.dedicatedLinkLimit.count++;
    this.epoch = proxy.router.epoch;
    this.takeLinkTo(proxy.router.shards[home.shard]!);
    // A replica could show a value from before the WATCH, and EXEC would not notice.
    client.caller.needsMaster = true;
  }

  /** Resolves with the reply to WATCH. Only a watch that has no key yet can follow a redirect. */
  async add(part: Part, args: Args): Promise<Buffer> {
    const { proxy, guards } = this;
    const redirects = new RedirectFollower(proxy, this.client.caller.connection);
    let reply = await this.send(part, 0);
    while (guards.length === 0 && redirectIn(reply) !== null) {
      const failure = await redirects.follow(reply);
      if (failure !== null || this.client.watch !== this) return failure ?? LOAN_BROKEN;
      this.shard.releaseDedicatedLink(this.dedicated);
      const { router, isAsking } = redirects;
      this.takeLinkTo(router.shards[homeOf(args, 1, router)]!);
      this.isAsking = isAsking;
      reply = await this.send(part, 0);
    }
    if (this.shard.isCluster) guards.push({ ...part, frame: args.replacing(0, 'EXISTS') });
    return redirectIn(reply) === null ? reply : LOAN_BROKEN;
  }

  /** Resolves with LOAN_BROKEN when the link has been lost, or the keys have left its node. */
  async run(transaction: Part, skippedReplies: number): Promise<Buffer> {
    const reply = this.isInvalid ? LOAN_BROKEN : await this.send(transaction, skippedReplies);
    return redirectIn(reply) === null ? reply : LOAN_BROKEN;
  }

  private takeLinkTo(shard: Shard): void {
    const { profile } = this.client.caller;
    this.shard = shard;
    this.dedicated = new DedicatedLink(profile.protocol, profile.db, 0);
    this.caller = this.client.caller.derive(this.dedicated);
  }

  private async send(part: Part, skippedReplies: number): Promise<Buffer> {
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
    const reply = await sendAndAwait(this.shard, (sink) => {
      const request = Object.assign(requestFor(part, sink, caller), { skippedReplies });
      return this.isAsking ? withAsking(request) : request;
    });
    client.caller.writtenShards |= caller.writtenShards;
    return reply;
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
  const first = { shard: homeOf(args, 1, router), slot: slotAt(args, 1, router) };
  const refusal = client.watch === null ? proxy.dedicatedLinkLimit.refusalOf(1) : null;
  const watch = (client.watch ??= new Watch(client, first, proxy));
  if (refusal !== null || watch.isInvalid) {
    // A client that has pipelined its transaction does not wait for this error.
    watch.isInvalid = true;
    return client.reply(refusal ?? OK);
  }
  const part = partOf(command, args, proxy);
  if (Buffer.isBuffer(part) || unitOf(part) !== unitOf(watch.home)) {
    watch.isCrossShard = true;
    return client.reply(crossSlot(router));
  }
  const reply = await watch.add({ ...part, access: 'master-read' }, args);
  watch.isInvalid ||= isError(reply);
  client.reply(reply === LOAN_BROKEN ? OK : reply);
};

export const unwatch: Handler = (_command, _args, client) => {
  client.watch?.end();
  client.reply(OK);
};
