// Clients, which holds the proxy's connected clients and enforces the limits on all of them
// together.

import { randomInt } from 'node:crypto';
import { noteDenial } from '../commands/handlers/acl-log.js';
import { isTransaction } from '../commands/handlers/exec.js';
import { renewUser } from '../commands/handlers/login.js';
import { release } from '../commands/handlers/reset.js';
import { dispatch } from '../commands/pipeline/dispatch.js';
import { prepareNewShards } from '../commands/reroute/prepare-new-shards.js';
import { ReturnedCommands } from '../commands/reroute/returned-commands.js';
import type { Client, Dispatched, ProxyContext } from '../commands/routing/context.js';
import type { SlowLog } from '../commands/services/slow-log.js';
import type { ListenerSettings } from '../config/listener-entry.js';
import type { Settings } from '../config/settings.js';
import type { Router } from '../fleet/router.js';
import type { ClientSocket, SocketEvents } from '../io/client-socket.js';
import { throttled, type Logger } from '../log.js';
import type { Args } from '../resp/args.js';
import { error } from '../resp/encode.js';
import { argsOf, DEFAULT_LIMITS } from '../resp/request-scanner.js';
import { Caller, type Request } from '../shard/request.js';
import { CLOSE_REASONS, LIMIT_REASONS, type CloseReason } from '../stats/close-reason.js';
import { ErrorTally } from '../stats/error-tally.js';
import { RefusalTally } from '../stats/refusal-tally.js';
import { checkBudget } from './memory-budget.js';
import { roomForClients } from './open-file-limit.js';
import { refusalIn } from './refusal.js';
import { Session, type SessionHost } from './session.js';
import { closeSessions } from './shutdown.js';

const TOO_MANY = error('ERR max number of clients reached');
const IGNORED_EVENTS: SocketEvents = { onRead: () => null, onEnd() {}, onDrain() {}, onClose() {} };
const ROUND_MS = 250;
/** The clients' buffers are measured again as soon as they may have grown by this many bytes. */
const GROWTH_BYTES = 16 * 1024 * 1024;

export class Clients implements SessionHost {
  readonly limits: Settings['limits'];
  requestLimits = DEFAULT_LIMITS;
  seconds = 0;
  isMemoryTight = false;
  /** The bytes that all clients had buffered when they were last measured. */
  bufferedBytes = 0;
  readonly counters = {
    accepted: 0,
    refused: 0,
    dropped: 0,
    closed: new Map(CLOSE_REASONS.map((it) => [it, 0])),
    errors: new ErrorTally(),
  };
  readonly refusals = new RefusalTally();
  readonly slowLog: SlowLog;

  private readonly sessions = new Map<number, Session>();
  /** The sessions that have disconnected while some of their commands are still unanswered. */
  private readonly departed = new Set<Session>();
  private readonly loginTimers = new Map<Session, NodeJS.Timeout>();
  private readonly proxy: ProxyContext;
  private readonly openFileRoom: number;
  private readonly warn: ReturnType<typeof throttled>;
  private readonly clock = setInterval(() => this.onRound(), ROUND_MS).unref();
  /** Ids start at random, so that REDIRECT or CLIENT KILL with an id from another proxy hits nobody here. */
  private readonly idBase = randomInt(2 ** 29);
  private growth = 0;

  constructor(
    parts: Omit<ProxyContext, 'clients'>,
    private readonly log: Logger,
  ) {
    this.proxy = { ...parts, clients: this.sessions };
    this.limits = parts.settings.limits;
    this.slowLog = parts.slowLog;
    this.openFileRoom = roomForClients(parts.router.shards.length);
    this.warn = throttled(log);
    this.onRound();
    this.reconfigure();
  }

  get count(): number {
    return this.sessions.size;
  }

  /** Applies a change in the settings, the users or the servers' limits to every client. */
  reconfigure(): void {
    const { limits, proxy } = this;
    this.requestLimits = { ...limits, argumentBytes: proxy.catalog.server.argumentBytes };
    if (!proxy.settings.page.sampleKeys) this.refusals.forgetPrefixes();
    for (const session of this.sessions.values()) {
      if (!renewUser(session, proxy))
        session.evict('rights_changed', 'its user has lost the rights it was using');
    }
  }

  /**
   * Installs a new router. Each client switches to it once its commands have their replies.
   * Resolves when the new shards are prepared.
   */
  setLayout(router: Router): Promise<void> {
    const { proxy } = this;
    const newShards = router.shards.filter((it) => !proxy.router.shards.includes(it));
    const hasSlotMoved = router.record === proxy.router.record;
    proxy.router = router;
    proxy.hub.onLayout();
    // When a slot moves, its old node sends no invalidation for tracked keys that did not exist
    // there. So tracking clients must drop their whole cache.
    if (hasSlotMoved) for (const { tracking } of this.sessions.values()) tracking?.invalidateAll();
    return prepareNewShards(newShards, proxy);
  }

  accept(socket: ClientSocket, listener: ListenerSettings): void {
    const { profiles, users, router } = this.proxy;
    const { size } = this.sessions;
    if (size >= Math.min(this.limits.clients, this.openFileRoom)) {
      const limit = size >= this.limits.clients ? 'limits.clients' : 'the limit on open files';
      this.warn({ clients: size, limit }, 'refusing a client');
      this.counters.refused++;
      socket.start(IGNORED_EVENTS);
      socket.enqueue(TOO_MANY);
      return socket.closeSoon();
    }
    const id = this.idBase + ++this.counters.accepted;
    const caller = new Caller(id, profiles.of(id, 2, listener.db ?? 0), router.version);
    const session = new Session(socket, caller, users.anonymous, listener, this);
    let returned: ReturnedCommands | undefined;
    caller.onMisrouted = (request, notRun) =>
      (returned ??= new ReturnedCommands(session, this.proxy, (it) =>
        this.onCrash(session, it),
      )).add(request, notRun);
    this.sessions.set(id, session);
    if (session.user === null) this.awaitLogin(session);
  }

  dispatch(args: Args, client: Client): Dispatched {
    return dispatch(args, client, this.proxy);
  }

  noteGrowth(bytes: number): void {
    // With a small limit the step shrinks, so that the total cannot go from well under the limit to
    // over it between two checks.
    const step = Math.min(GROWTH_BYTES, this.limits.totalBufferBytes / 8);
    if ((this.growth += bytes) >= step) this.checkBuffers();
  }

  noteError(bytes: Buffer, start: number, end: number): void {
    this.counters.errors.add(bytes, start, end);
    this.proxy.ownErrors.note(bytes, start, end);
  }

  /** The handler of an EXEC that goes whole to one shard has ended before its reply comes. */
  noteFailedRequest(request: Request): void {
    if (isTransaction(request)) this.proxy.ownCalls.of('exec').failures++;
  }

  noteRefusal(reply: Buffer, args: Args, client: Client): void {
    const refusal = refusalIn(reply, args, client, this.proxy.settings.page.sampleKeys);
    if (refusal === null) return;
    this.refusals.add(refusal);
    const isDenial = refusal.reason === 'noperm' || reply.includes('to commands.allow to lift');
    if (isDenial && client.lastCommand !== null) noteDenial(reply, args, client, this.proxy);
  }

  noteLargeReply({ bytes: frame, start, end, caller }: Request, bytes: number): void {
    const { sampler, catalog, router } = this.proxy;
    this.noteGrowth(bytes);
    if (bytes < sampler.bigFrom) return;
    const args = argsOf(frame.subarray(start, end));
    const command = catalog.table.find(args);
    if (command !== undefined) sampler.noteBig(command, args, bytes, router, caller.profile.db);
  }

  onCrash(session: Session, cause: unknown): void {
    this.log.error(
      { client: session.caller.id, err: cause },
      'closing a client after an internal error',
    );
    session.noteClosing('internal_error', 'the proxy has had an internal error');
    session.destroy();
  }

  noteClosing({ caller, address }: Session, reason: CloseReason, detail: string): void {
    const { closed } = this.counters;
    closed.set(reason, closed.get(reason)! + 1);
    if ((LIMIT_REASONS as readonly string[]).includes(reason)) this.counters.dropped++;
    // An internal error has its own line, and a stopping proxy writes one line for all its clients.
    if (reason === 'internal_error' || reason === 'shutdown') return;
    this.warn({ client: caller.id, address, kind: reason, reason: detail }, 'closing a client');
  }

  onClose(session: Session): void {
    this.sessions.delete(session.caller.id);
    clearTimeout(this.loginTimers.get(session));
    this.loginTimers.delete(session);
    if (!session.isIdle) this.departed.add(session);
    // A shard may be delivering a reply to this session right now, and must not be re-entered.
    queueMicrotask(() => {
      release(session, this.proxy).catch((cause: unknown) => this.onCrash(session, cause));
    });
  }

  /** Answers the commands that have been received, and then closes every client. */
  async close(): Promise<void> {
    await closeSessions(this.sessions, this.proxy, this.log);
    clearInterval(this.clock);
  }

  private awaitLogin(session: Session): void {
    const ms = this.limits.authTimeoutMs;
    const timer = setTimeout(() => {
      this.loginTimers.delete(session);
      if (session.hasLoggedIn) return;
      session.evict('login_timeout', `it did not authenticate within limits.authTimeoutMs (${ms})`);
    }, ms).unref();
    this.loginTimers.set(session, timer);
  }

  private onRound(): void {
    this.seconds = Math.floor(performance.now() / 1000);
    if (this.growth > 0 || this.bufferedBytes > 0) this.checkBuffers();
  }

  private checkBuffers(): void {
    const { departed, limits } = this;
    this.growth = 0;
    for (const session of departed) if (session.isIdle) departed.delete(session);
    const bufferUses = [...this.sessions.values(), ...departed].flatMap(
      (it) => it.bufferUse() ?? [],
    );
    const { total, isMemoryTight, evicted } = checkBudget(bufferUses, limits.totalBufferBytes);
    this.bufferedBytes = total;
    this.isMemoryTight = isMemoryTight;
    for (const { session, bytes } of evicted) {
      const reason = `it holds ${bytes} bytes, and all clients are past limits.totalBufferBytes`;
      session.evict('memory_limit', reason);
    }
  }
}
