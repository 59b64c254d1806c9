// A node cannot push to a RESP2 link that runs commands. So a RESP2 tracking link redirects its
// invalidations to a second link to the same node, which speaks RESP3 and runs nothing.

import type { Address } from '../../io/address.js';
import { ErrorReply } from '../../resp/decode.js';
import type { ShardContext } from '../context.js';
import type { Handshake, Questions } from '../link/handshake.js';
import { NOT_SHARED, type TrackingProfile } from '../link/link-profile.js';
import { controlRequest, Link } from '../link/link.js';
import type { Failure, Timer } from '../runtime.js';

/** Redis's `timeout` setting, which is at least a second, must not close this link under a busy client. */
const KEEP_ALIVE_MS = 400;

export interface InvalidationLinkOwner {
  /** Tracking is on, and its invalidations arrive here. */
  onRedirected(): void;
  onFailure(failure: Failure): void;
}

export class InvalidationLink {
  readonly link: Link;
  private readonly deadline: Timer;
  private pingedAt = 0;

  /** `tracked` is the link that runs the client's commands, and `runId` names the process that it reached. */
  constructor(
    private readonly context: ShardContext,
    address: Address,
    private readonly profile: TrackingProfile,
    private readonly tracked: { readonly link: Link; readonly runId: string | null },
    private readonly owner: InvalidationLinkOwner,
  ) {
    const { db, connectTimeoutMs } = context.options.backend;
    this.link = new Link(
      context,
      address,
      { id: NOT_SHARED, protocol: 3, db },
      {
        onReady: (handshake) => this.redirectTo(handshake),
        onPush(bytes, start, end) {
          profile.listener.onPush(Buffer.from(bytes.subarray(start, end)));
          return true;
        },
        onFailure: (failure) => owner.onFailure(failure),
      },
    );
    this.deadline = context.runtime.after(2 * connectTimeoutMs, () =>
      owner.onFailure({ kind: 'silent', detail: 'no reply to CLIENT TRACKING' }),
    );
  }

  /** Call whenever the tracked link is used. */
  keepAlive(): void {
    const now = this.context.runtime.now();
    if (!this.link.isIdle || now - this.pingedAt < KEEP_ALIVE_MS) return;
    this.pingedAt = now;
    this.link.send(controlRequest(['PING'], () => {}));
  }

  /** Returns for how many ticks the node has left a PING on this link unanswered. */
  tick(): number {
    return this.link.countSilence(!this.link.isIdle);
  }

  close(): void {
    this.deadline.cancel();
    this.link.close();
  }

  private redirectTo({ clientId, runId }: Handshake): void {
    const { owner, tracked } = this;
    if (runId !== tracked.runId)
      return owner.onFailure({ kind: 'reset', detail: 'two links reached different nodes' });
    if (clientId === null) {
      const detail = 'NOPERM tracking in RESP2 needs the backend user to be allowed CLIENT INFO';
      return owner.onFailure({ kind: 'unsupported', detail });
    }
    const setup = this.profile.setup.map((words, n) => [
      `setup ${n}`,
      [...words, 'REDIRECT', clientId],
    ]);
    tracked.link.ask(Object.fromEntries(setup) as Questions<string>, (answers) => {
      this.deadline.cancel();
      const refusal = Object.values(answers).find((it) => it instanceof ErrorReply);
      if (refusal === undefined) owner.onRedirected();
      else owner.onFailure({ kind: 'unsupported', detail: refusal.message });
    });
  }
}
