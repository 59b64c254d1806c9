// Probe, which watches one node over a link of its own. It finds out whether the node answers, and
// its role and replication offset.

import { listedZoneOf } from '../config/node-pattern.js';
import type { Address } from '../io/address.js';
import type { ShardContext } from './context.js';
import type { Answers, Handshake, Questions } from './link/handshake.js';
import { CONTROL_PROFILE } from './link/link-profile.js';
import { Link } from './link/link.js';
import { failureInPing, nodeStateInInfo, roleInHello, type NodeState } from './link/node-state.js';
import type { Failure, Timer } from './runtime.js';

export type Health =
  | { readonly kind: 'unknown' }
  /** `nodeState` was read at `askedAt` or later. */
  | { readonly kind: 'up'; readonly nodeState: NodeState; readonly askedAt: number }
  | Failure;

/** The interval between probes, unless something asks for one sooner. */
const USUAL_MS = 1000;
/**
 * The interval for a healthy node in a shard that this proxy is not using. It is long because a
 * thousand such proxies may be probing the node.
 */
const UNUSED_SHARD_MS = 10_000;
const SILENT_MS = 500;
/**
 * A silent link may be dead without having been closed, so it is replaced after this much more
 * time.
 */
const ABANDON_MS = 3000;

export class Probe {
  health: Health = { kind: 'unknown' };
  /**
   * When the first probe since the node was last healthy was sent; Infinity after a healthy reply.
   */
  unansweredSince = Infinity;
  askedAt = -Infinity;

  private readonly listedZone: string | undefined;
  private link: Link | null = null;
  private addressCheckLink: Link | null = null;
  private handshake: Handshake | null = null;
  private isAsking = false;
  private timer: Timer | null = null;
  private readonly pendingQuestions = new Set<(answers: Answers<string>) => void>();

  constructor(
    private readonly context: ShardContext,
    readonly address: Address,
    private readonly onHealth: (probe: Probe) => void,
    private readonly isShardUnused = (): boolean => false,
  ) {
    this.listedZone = listedZoneOf(address, context.options.zones);
    this.ask();
  }

  /** Probes now, unless the last probe is still unanswered or was sent less than `ms` ago. */
  probeSoon(ms: number): void {
    if (!this.isAsking && this.context.runtime.now() - this.askedAt >= ms) this.ask();
  }

  /** Brings the next probe forward to `ms` from now, unless one is under way. */
  probeAfter(ms: number): void {
    if (!this.isAsking) this.after(ms, () => this.ask());
  }

  /**
   * Sets the node's health, for example from what another link has found. The next probe overrides
   * it.
   */
  setHealth(health: Health): void {
    this.health = health;
    this.onHealth(this);
  }

  /** The node's zone, by the `zones` setting or else by its own account. */
  get zone(): string | undefined {
    return this.listedZone ?? this.handshake?.zone;
  }

  /** The run id of the process that the probe is connected to. */
  get runId(): string | null {
    return this.handshake?.runId ?? null;
  }

  /**
   * Sends commands on the probe's link. Returns false if there is no working link. If the link is
   * lost before the replies arrive, `then` is called with no answers.
   */
  askOnProbeLink(questions: Questions<string>, then: (answers: Answers<string>) => void): boolean {
    if (this.handshake === null) return false;
    this.pendingQuestions.add(then);
    this.link!.ask(questions, (answers) => this.pendingQuestions.delete(then) && then(answers));
    return true;
  }

  /** Replaces the link, because the address may now lead to a different node. */
  reconnect(): void {
    this.dropLink();
    this.ask();
  }

  /**
   * Opens a second link to the address, and reconnects the probe if that reaches a different
   * process.
   */
  checkAddress(): void {
    if (this.addressCheckLink !== null || this.runId === null) return;
    const end = (): void => {
      this.addressCheckLink?.close();
      this.addressCheckLink = null;
    };
    this.addressCheckLink = new Link(this.context, this.address, CONTROL_PROFILE, {
      use: 'probe',
      onReady: ({ runId }) => {
        end();
        if (this.runId !== null && runId !== this.runId) this.reconnect();
      },
      onFailure: end,
    });
  }

  rename(): void {
    this.link?.rename();
  }

  close(): void {
    this.isAsking = true;
    this.timer?.cancel();
    this.addressCheckLink?.close();
    this.dropLink();
  }

  private dropLink(): void {
    this.link?.close();
    this.link = this.handshake = null;
    for (const then of this.pendingQuestions) then({});
    this.pendingQuestions.clear();
  }

  private ask(): void {
    this.isAsking = true;
    this.askedAt = this.context.runtime.now();
    this.unansweredSince = Math.min(this.unansweredSince, this.askedAt);
    // A new link has its own deadlines, which distinguish a connect timeout from a silent node.
    if (this.link === null) return this.connect();
    this.after(SILENT_MS, () => {
      const silence: Failure = { kind: 'silent', detail: `no reply within ${SILENT_MS} ms` };
      this.after(ABANDON_MS, () => this.onLinkLost(silence));
      this.setHealth(silence);
    });
    const { role, replication } = this.handshake!;
    const state = replication === null ? ['HELLO', 2] : ['INFO', 'replication'];
    this.link.ask({ ping: ['PING'], state }, (answers) => {
      const nodeState = nodeStateInInfo(answers.state) ?? {
        role: roleInHello(answers.state) ?? role,
        replication: null,
      };
      this.conclude(
        failureInPing(answers.ping) ?? { kind: 'up', nodeState, askedAt: this.askedAt },
      );
    });
  }

  private connect(): void {
    this.timer?.cancel();
    this.link = new Link(this.context, this.address, CONTROL_PROFILE, {
      use: 'probe',
      onReady: (handshake) => {
        this.handshake = handshake;
        this.conclude({ kind: 'up', nodeState: handshake, askedAt: this.askedAt });
      },
      onFailure: (failure) => this.onLinkLost(failure),
    });
  }

  private onLinkLost(failure: Failure): void {
    const wasWorking = this.handshake !== null && failure.kind === 'reset';
    this.dropLink();
    // Sentinel kills the links of every node that it reconfigures, so one reset proves nothing.
    if (wasWorking) this.ask();
    else this.conclude(failure);
  }

  private conclude(health: Health): void {
    this.isAsking = false;
    if (health.kind === 'up') this.unansweredSince = Infinity;
    const ms = health.kind === 'up' && this.isShardUnused() ? UNUSED_SHARD_MS : USUAL_MS;
    // Jitter keeps many proxies from probing at the same moment.
    this.after(ms * (0.75 + this.context.runtime.random() / 2), () => this.ask());
    this.setHealth(health);
  }

  private after(ms: number, action: () => void): void {
    this.timer?.cancel();
    this.timer = this.context.runtime.after(ms, action);
  }
}
