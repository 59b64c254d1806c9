// The proxy's connected clients.

import type { Socket } from 'node:net';
import { setTimeout as sleep } from 'node:timers/promises';
import type { Client } from '../commands/client.js';
import type { Settings } from '../config/settings.js';
import type { Logger } from '../log.js';
import type { Args } from '../resp/args.js';
import { DEFAULT_LIMITS } from '../resp/request-scanner.js';
import type { Lanes } from '../shard/lane.js';
import { Caller } from '../shard/request.js';
import { Session, type SessionHost } from './session.js';

/** How long commands under way may take to finish when the proxy stops. */
const FAREWELL_MS = 2000;

export class Clients implements SessionHost {
  private readonly sessions = new Set<Session>();
  private lastId = 0;
  limits = DEFAULT_LIMITS;

  constructor(
    private readonly settings: Settings,
    private readonly lanes: Lanes,
    private readonly log: Logger,
    readonly dispatch: (args: Args, client: Client) => boolean,
  ) {}

  get count(): number {
    return this.sessions.size;
  }

  accept(socket: Socket): void {
    const { backend, auth } = this.settings;
    const id = ++this.lastId;
    const caller = new Caller(id, this.lanes.of(id, 2, backend.db));
    this.sessions.add(new Session(socket, caller, auth.password === undefined, this));
  }

  onCrash(session: Session, cause: unknown): void {
    this.log.error(
      { client: session.caller.id, err: cause },
      'closing a client after an internal error',
    );
    session.destroy();
  }

  onClose(session: Session): void {
    this.sessions.delete(session);
  }

  /** Answers what is under way, and hangs up. */
  async close(): Promise<void> {
    for (const session of this.sessions) session.quit();
    const deadline = performance.now() + FAREWELL_MS;
    while (this.sessions.size > 0 && performance.now() < deadline) await sleep(5);
    for (const session of this.sessions) session.destroy();
  }
}
