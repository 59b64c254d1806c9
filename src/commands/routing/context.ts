// The three things that every handler is given: the command, its client, and the proxy around them.
// They refer to each other, so they are declared together.

import type { ListenerSettings } from '../../config/listener-entry.js';
import type { Settings } from '../../config/settings.js';
import type { Router } from '../../fleet/router.js';
import type { Args } from '../../resp/args.js';
import type { Protocol } from '../../resp/bytes.js';
import type { CacheMemory } from '../../shard/cache/cache-memory.js';
import type { LinkProfiles } from '../../shard/link/link-profile.js';
import type { Caller, ReplySink, Request } from '../../shard/request.js';
import type { Transport } from '../../shard/runtime.js';
import type { CloseReason } from '../../stats/close-reason.js';
import type { AclLog } from '../acl/acl-log.js';
import type { User } from '../acl/user.js';
import type { Users } from '../acl/users.js';
import type { DedicatedLinkLimit } from '../services/dedicated-link-limit.js';
import type { KeySampler } from '../services/key-sampler.js';
import type { MaintenanceNotifier } from '../services/maintenance-notifier.js';
import type { OwnCalls } from '../services/own-calls.js';
import type { OwnErrors } from '../services/own-errors.js';
import type { SubscriptionHub } from '../services/pubsub/subscription-hub.js';
import type { ScriptCache } from '../services/script-cache.js';
import type { ScriptKeyAnalysis } from '../services/script-key-analysis.js';
import type { SlowLog } from '../services/slow-log.js';
import type { Catalog } from '../spec/catalog.js';
import type { CommandSpec } from '../spec/command-spec.js';
import type {
  BlockedState,
  InFlightKeyGroups,
  SubscriptionState,
  TrackingState,
  WatchState,
} from './client-modes.js';
import type { Plan } from './plan.js';

/**
 * A handler must call `client.reply` or `client.expect` once. If it returns a promise, the client's
 * next command waits for that promise, and `args` stays valid until then.
 */
export type Handler = (
  command: Command,
  args: Args,
  client: Client,
  proxy: ProxyContext,
) => void | Promise<void>;

/**
 * Returns the command's plan, or the error to reply with. `db` is the nodes' database that the command
 * will run in, which a SELECT earlier in a transaction may have changed.
 */
export type Planner = (
  command: Command,
  args: Args,
  client: Client,
  proxy: ProxyContext,
  db: number,
) => Plan | Buffer;

/** Says whether a command must wait for the replies to the client's earlier commands. */
export type Barrier = (args: Args, client: Client, proxy: ProxyContext) => boolean;

/**
 * True means that the client's next command may follow. False means that this one must be offered again
 * once the client is idle. With a promise, the next command must wait for it.
 */
export type Dispatched = boolean | Promise<void>;

export type Dispatch = (
  command: Command,
  args: Args,
  client: Client,
  proxy: ProxyContext,
) => Dispatched;

/** A command with its route. `Route`, in `pipeline/routes.ts`, explains the route's fields. */
export interface Command extends CommandSpec {
  /** A plain command changes nothing about its client, and need not wait for earlier replies. */
  readonly isPlain: boolean;
  readonly summary: string;
  readonly handle: Handler;
  readonly plan: Planner | null;
  readonly isOwn: boolean;
  readonly isImmediate: boolean;
  readonly isBarrier: Barrier | null;
}

export interface ProxyContext {
  readonly settings: Settings;
  /** What INFO gives as `run_id`. */
  readonly runId: string;
  /** The listeners that are open, with their real ports. That of `listen` is the first. */
  readonly listeners: readonly ListenerSettings[];
  readonly profiles: LinkProfiles;
  /** A new layout replaces the router, so code that has awaited something must read this again. */
  router: Router;
  readonly layoutHealth: {
    readonly isFileStale: boolean;
    readonly disagreeingProxies: number;
    readonly hiddenKeys: number;
  };
  readonly catalog: Catalog<Command>;
  /** The connected clients, by id. */
  readonly clients: ReadonlyMap<number, Client>;
  readonly monitors: Set<Client>;
  readonly hub: SubscriptionHub;
  readonly users: Users;
  readonly aclLog: AclLog;
  readonly slowLog: SlowLog;
  readonly dedicatedLinkLimit: DedicatedLinkLimit;
  readonly ownCalls: OwnCalls;
  readonly ownErrors: OwnErrors;
  readonly scripts: ScriptCache;
  readonly scriptKeys: ScriptKeyAnalysis;
  readonly sampler: KeySampler;
  /** The near cache's memory and counters, or null if it is off. */
  readonly cache: CacheMemory | null;
  readonly maintenance: MaintenanceNotifier;
}

export interface QueuedCommand {
  readonly command: Command;
  readonly frame: Buffer;
  /** The plan is null for a command that the proxy answers itself. */
  readonly plan: Plan | null;
}

export interface Transaction {
  /** The nodes' database for the next queued command. */
  db: number;
  readonly queue: QueuedCommand[];
  /** The bytes of memory that the queue takes. */
  bytes: number;
  /** The index of the shard for each scope that the queued commands use. See `atomicScopeOf`. */
  readonly shardByScope: Map<number | null, number>;
  hasKeys: boolean;
  /**
   * True if a queued command goes to a given shard without a slot. In a cluster, that is a command
   * for a whole node.
   */
  hasPartWithoutSlot: boolean;
  /** True if the proxy answers a queued command itself, or has to put its reply together. */
  isMixed: boolean;
  /** The reply that EXEC will give, once a command has been refused. */
  abort: Buffer | null;
}

export interface ConnectionFacts {
  readonly localAddress: string;
  readonly unreadInput: number;
  readonly unsentOutput: number;
}

/** The state that a client's commands have built up, and the ways to answer the client. */
export abstract class Client implements ReplySink {
  readonly connectedAt = performance.now();
  /** When the client last sent anything, in whole seconds of `performance.now()`. */
  activeAt = Math.floor(this.connectedAt / 1000);
  lastCommand: Command | null = null;
  /** Set when `reply` is given an error. A `counted` handler clears it first, and reads it last. */
  hasFailed = false;
  /**
   * The chain of stages that this client's plain commands pass. Setting it to null makes `dispatch`
   * work it out again.
   */
  plainStages: Dispatch | null = null;

  name: Buffer | null = null;
  libraryName = '';
  libraryVersion = '';

  transaction: Transaction | null = null;
  /** True while EXEC is giving its reply element by element. */
  isExecuting = false;
  watch: WatchState | null = null;
  blocking: BlockedState | null = null;
  subscriptions: SubscriptionState | null = null;
  tracking: TrackingState | null = null;
  /** The tracking whose invalidations this client gets: its own, and that of clients which redirect to it. */
  invalidationSources: Set<TrackingState> | null = null;
  /** In a cluster, the keys that the client's unanswered commands name together. */
  inFlightKeyGroups: InFlightKeyGroups | null = null;
  /** After SYNC, the link whose bytes are all that the client gets. */
  stream: Transport | null = null;
  /** When the client's last WAIT ended. */
  waitedAt = this.connectedAt;

  /** With `skip`, the next command gets no reply. With `skipped`, the last command got none. */
  replyMode: 'on' | 'off' | 'skip' | 'skipped' = 'on';
  /** True once the client has sent its last byte, or is being closed. */
  hasHungUp = false;
  /** True when the proxy is stopping, so a command that would block times out at once. */
  isDraining = false;
  /**
   * True once the client is closed and its state released. A handler that is still running must not
   * give it any new state.
   */
  isClosed = false;

  constructor(
    readonly caller: Caller,
    /** The user is null until the client has logged in. */
    public user: User | null,
    /** The listener that the client connected to. */
    readonly listener: ListenerSettings,
  ) {}

  /** The nodes' database that is the only one the client can use, and that it calls 0. */
  get onlyDb(): number | null {
    return this.user?.db ?? this.listener.db ?? null;
  }

  get protocol(): Protocol {
    return this.caller.profile.protocol;
  }

  /** True for a RESP2 subscriber, which may send only a few commands. */
  get isSubscriberOnly(): boolean {
    return this.subscriptions !== null && this.protocol === 2;
  }

  /** The memory that the client's queued commands and subscriptions take. */
  get stateBytes(): number {
    return (this.transaction?.bytes ?? 0) + (this.subscriptions?.bytes ?? 0);
  }

  /** True when every earlier command has its reply. */
  abstract readonly isIdle: boolean;
  /** Unlike `isIdle`, this also counts a command whose handler is still waiting. */
  abstract readonly isAwaitingReply: boolean;
  /** The request of the client's oldest command that has no reply. */
  abstract readonly oldest: Request | undefined;
  /** The requests of the client's oldest unanswered command and of all later ones. */
  abstract readonly underWay: readonly Request[];
  /** The last of those requests. */
  abstract readonly newest: Request | undefined;
  /** The bytes that the client has sent after the current command. */
  abstract readonly upcomingInput: Buffer;
  /** The client's own address, which is still known after it has hung up. */
  abstract readonly address: string;
  abstract readonly facts: ConnectionFacts;

  /** Gives the reply to the current command, after the replies to earlier ones. */
  abstract reply(frame: Buffer): void;
  /**
   * Reserves the current command's position in the order of replies, until `request` is delivered.
   */
  abstract expect(request: Request): void;
  abstract deliver(request: Request, bytes: Buffer, start: number, end: number): void;
  /**
   * Counts bytes that are buffered for a reply which is not complete yet. A negative number takes
   * them off the count.
   */
  abstract countPartialReply(bytes: number): void;
  /** Sends a frame that no command asked for, after the replies that are under way. */
  abstract push(frame: Buffer): void;
  /** Sends a RESP3 push at once, ahead of the replies that are under way. Returns false if it cannot now. */
  abstract pushAhead(frame: Buffer): boolean;
  /** Sends the pushes that came while a handler was waiting, so that its reply follows them. */
  abstract releasePushes(): void;
  /** Logs and counts why the proxy is about to close this client. Only the first call counts. */
  abstract noteClosing(reason: CloseReason, detail: string): void;
  /** Reads no more commands, and hangs up after the last reply. */
  abstract quit(): void;
  abstract destroy(): void;
}
