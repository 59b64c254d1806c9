// Runs again the commands that shards have given back, because the layout that routed them is gone.
// They come back in any order, and run in their client's: each once it is the oldest without a reply.

import { setTimeout as sleep } from 'node:timers/promises';
import { LOAN_BROKEN } from '../../shard/lane.js';
import type { Request } from '../../shard/request.js';
import type { Client } from '../client.js';
import { Gather, replyOf } from '../plan.js';
import type { Scope } from '../scope.js';
import { Afresh, isRepeatable } from './afresh.js';
import { fetchAhead } from './needs.js';

const LONGEST_PAUSE_MS = 20;

const frameOf = ({ bytes, start, end }: Request): Buffer => bytes.subarray(start, end);

export class Replay {
  /** By the request that holds the command's place among the client's replies. */
  private readonly returned = new Map<Request, Request[]>();
  private readonly unfetched: Request[] = [];
  private isRunning = false;

  constructor(
    private readonly client: Client,
    private readonly scope: Scope,
    private readonly onCrash: (cause: unknown) => void,
  ) {}

  add(request: Request): void {
    const place = request.sink instanceof Gather ? request.sink.whole : request;
    this.returned.set(place, [...(this.returned.get(place) ?? []), request]);
    this.unfetched.push(request);
    if (this.isRunning) return;
    this.isRunning = true;
    // Not from within the shard's own call.
    queueMicrotask(() => void this.run().catch(this.onCrash));
  }

  private async run(): Promise<void> {
    const { client, scope, returned } = this;
    for (let pause = 1; returned.size > 0;) {
      for (const it of this.unfetched.splice(0))
        fetchAhead(frameOf(it), client.caller.lane.db, scope);
      // A handler that awaits its requests holds no place, and nothing comes after it.
      const place = client.oldest ?? returned.keys().next().value!;
      const requests = returned.get(place) ?? [];
      const sink = requests[0]?.sink;
      if (sink === undefined || (sink instanceof Gather && sink.unanswered > requests.length)) {
        await sleep((pause = Math.min(2 * pause, LONGEST_PAUSE_MS)));
        continue;
      }
      pause = 1;
      returned.delete(place);
      await (sink instanceof Gather ? this.runParts(sink, requests) : this.runWhole(place));
    }
    this.isRunning = false;
  }

  private async runWhole(request: Request): Promise<void> {
    const afresh = new Afresh(this.client, this.scope, request.preludes);
    const reply = await (request.preamble > 0
      ? afresh.transaction(request)
      : afresh.command(frameOf(request)));
    request.sink.deliver(request, reply, 0, reply.length);
  }

  private async runParts(gather: Gather, requests: readonly Request[]): Promise<void> {
    const { plan, whole } = gather;
    const afresh = new Afresh(this.client, this.scope, requests[0]!.preludes);
    if (requests.length === plan.parts.length || isRepeatable(plan)) {
      return gather.conclude(await afresh.command(frameOf(whole)));
    }
    const replies = gather.requests.map((it) =>
      requests.includes(it) ? LOAN_BROKEN : it.reply!.subarray(it.replyStart, it.replyEnd),
    );
    gather.conclude(replyOf(plan, await afresh.finish(plan, gather.layout, replies)));
  }
}
