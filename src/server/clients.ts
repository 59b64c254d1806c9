// The proxy's connected clients.

import type { Socket } from 'node:net';
import { setTimeout as sleep } from 'node:timers/promises';
import type { Client } from '../commands/client.js';
import { dispatch, type Dispatched } from '../commands/dispatch.js';
import type { Scope } from '../commands/scope.js';
import { release } from '../commands/shapes/reset.js';
import type { Logger } from '../log.js';
import type { Args } from '../resp/args.js';
import { DEFAULT_LIMITS } from '../resp/request-scanner.js';
import { Caller } from '../shard/request.js';
import { Session, type SessionHost } from './session.js';

/** How long commands under way may take to finish when the proxy stops. */
const FAREWELL_MS = 2000;

const nowInSeconds = (): number => Math.floor(performance.now() / 1000);

export class Clients implements SessionHost {
  limits = DEFAULT_LIMITS;
  seconds = nowInSeconds();
  private readonly sessions = new Map<number, Session>();
  private readonly scope: Scope;
  private readonly clock = setInterval(() => (this.seconds = nowInSeconds()), 1000).unref();
  private lastId = 0;

  constructor(
    parts: Omit<Scope, 'clients'>,
    private readonly log: Logger,
  ) {
    this.scope = { ...parts, clients: this.sessions };
  }

  get maxPushBacklog(): number {
    return this.scope.settings.limits.subscriberBytes;
  }

  accept(socket: Socket): void {
    const { settings, lanes } = this.scope;
    const id = ++this.lastId;
    const caller = new Caller(id, lanes.of(id, 2, settings.backend.db));
    this.sessions.set(id, new Session(socket, caller, settings.auth.password === undefined, this));
  }

  dispatch(args: Args, client: Client): Dispatched {
    return dispatch(args, client, this.scope);
  }

  onCrash(session: Session, cause: unknown): void {
    this.log.error(
      { client: session.caller.id, err: cause },
      'closing a client after an internal error',
    );
    session.destroy();
  }

  onOverrun(session: Session, reason: string): void {
    const { address } = session.facts;
    this.log.warn({ client: session.caller.id, address, reason }, 'closing a client');
    session.destroy();
  }

  onClose(session: Session): void {
    this.sessions.delete(session.caller.id);
    // Not from within a shard that is delivering to it.
    queueMicrotask(() => void release(session, this.scope));
  }

  /** Answers what is under way, and hangs up. */
  async close(): Promise<void> {
    clearInterval(this.clock);
    for (const session of this.sessions.values()) session.quit();
    const deadline = performance.now() + FAREWELL_MS;
    while (this.sessions.size > 0 && performance.now() < deadline) await sleep(5);
    for (const session of this.sessions.values()) session.destroy();
  }
}
