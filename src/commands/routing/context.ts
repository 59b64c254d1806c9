// A client as commands see it: the state that they have built up, and the way to answer it.

import type { Protocol } from '../../resp/bytes.js';
import type { Caller, ReplySink, Request } from '../../shard/request.js';
import type { Transport } from '../../shard/runtime.js';
import type { User } from '../acl/user.js';
import type { InFlightKeyGroups } from '../reroute/in-flight-key-groups.js';
import type { Command } from '../command.js';
import type { Subscriptions } from '../handlers/subscribe.js';
import type { BlockingCommand } from '../handlers/blocking.js';
import type { Tracking } from '../handlers/client-tracking.js';
import type { Transaction } from './transaction-queue.js';
import type { Watch } from '../handlers/watch.js';

export interface ConnectionFacts {
  readonly address: string;
  readonly localAddress: string;
  readonly unreadInput: number;
  readonly unsentOutput: number;
}

export abstract class Client implements ReplySink {
  readonly connectedAt = performance.now();
  /** When it last sent anything, in whole seconds of `performance.now()`. */
  activeAt = Math.floor(this.connectedAt / 1000);
  lastCommand: Command | null = null;

  name: Buffer | null = null;
  libraryName = '';
  libraryVersion = '';

  transaction: Transaction | null = null;
  /** EXEC is giving its reply piece by piece. */
  isExecuting = false;
  watch: Watch | null = null;
  blocking: BlockingCommand | null = null;
  subscriptions: Subscriptions | null = null;
  tracking: Tracking | null = null;
  /** In a cluster: the keys that its commands under way tie together. */
  inFlightKeyGroups: InFlightKeyGroups | null = null;
  /** After SYNC: the link whose bytes are all that it gets. */
  stream: Transport | null = null;
  /** When its last WAIT ended. */
  waitedAt = this.connectedAt;

  /** With `skip`, the next command is the one without a reply; with `skipped`, the last was. */
  replyMode: 'on' | 'off' | 'skip' | 'skipped' = 'on';
  /** It has sent its last byte, or is being closed. */
  hasHungUp = false;
  /** The proxy is stopping: a command that would block times out at once. */
  isDraining = false;
  /** Its state has been released, and a handler that is still running must build up no more. */
  isClosed = false;

  constructor(
    readonly caller: Caller,
    /** Null until it has logged in. */
    public user: User | null,
  ) {}

  get protocol(): Protocol {
    return this.caller.profile.protocol;
  }

  /** In RESP2, a subscriber may send only a few commands. */
  get isSubscriberOnly(): boolean {
    return this.subscriptions !== null && this.protocol === 2;
  }

  /** The memory that its queued commands and its subscriptions take. */
  get stateBytes(): number {
    return (this.transaction?.bytes ?? 0) + (this.subscriptions?.bytes ?? 0);
  }

  /** Every earlier command has its reply. */
  abstract readonly isIdle: boolean;
  /** The place of its oldest command that has no reply. */
  abstract readonly oldest: Request | undefined;
  /** The places of all its commands from that one on. */
  abstract readonly underWay: readonly Request[];
  /** What it has sent after the current command. */
  abstract readonly upcoming: Buffer;
  abstract readonly facts: ConnectionFacts;

  /** Gives the reply to the current command, after those to earlier ones. */
  abstract reply(frame: Buffer): void;
  /** Keeps the current command's place in the order of replies, until `request` is delivered. */
  abstract expect(request: Request): void;
  abstract deliver(request: Request, bytes: Buffer, start: number, end: number): void;
  /** Counts bytes that are kept for it, as parts of a reply that is not whole yet; or frees them. */
  abstract keep(bytes: number): void;
  /** Sends a frame that no command asked for, after the replies that are under way. */
  abstract push(frame: Buffer): void;
  /** Sends the pushes that came while a handler was waiting, so that its reply follows them. */
  abstract releasePushes(): void;
  /** Reads no more commands, and hangs up after the last reply. */
  abstract quit(): void;
  abstract destroy(): void;
}
