// Watches one node over a link of its own: whether it answers, in which role, at which offset.

import type { Address } from '../io/address.js';
import type { ShardContext } from './context.js';
import { CONTROL_PROFILE } from './link/link-profile.js';
import type { Answers, Handshake, Questions } from './link/handshake.js';
import { Link } from './link/link.js';
import { failureInPing, nodeStateInInfo, roleInHello, type NodeState } from './link/node-state.js';
import type { Failure, Timer } from './runtime.js';

export type Health =
  | { readonly kind: 'unknown' }
  /** The report is at least as new as `askedAt`. */
  | { readonly kind: 'up'; readonly nodeState: NodeState; readonly askedAt: number }
  | Failure;

/** The pace when nothing asks for a faster one. */
const USUAL_MS = 1000;
/** That of a healthy node in a shard which this proxy does not use: there may be a thousand such proxies. */
const UNUSED_SHARD_MS = 10_000;
const SILENT_MS = 500;
/** A silent link may be a dead one that nobody has closed, so it is replaced in the end. */
const ABANDON_MS = 3000;

export class Probe {
  health: Health = { kind: 'unknown' };
  /** When the node was first asked something that it has not answered since; Infinity if it has. */
  unansweredSince = Infinity;
  private link: Link | null = null;
  private addressCheckLink: Link | null = null;
  private handshake: Handshake | null = null;
  private isAsking = false;
  private askedAt = -Infinity;
  private timer: Timer | null = null;
  private readonly pendingQuestions = new Set<(answers: Answers<string>) => void>();

  constructor(
    private readonly context: ShardContext,
    readonly address: Address,
    private readonly onHealth: (probe: Probe) => void,
    private readonly isShardUnused = (): boolean => false,
  ) {
    this.ask();
  }

  /** Probes now, unless the last probe is unanswered or less than `ms` old. */
  probeSoon(ms: number): void {
    if (!this.isAsking && this.context.runtime.now() - this.askedAt >= ms) this.ask();
  }

  /** Takes what another link to this node has found. The next probe overrules it. */
  setHealth(health: Health): void {
    this.health = health;
    this.onHealth(this);
  }

  /** The process that the probe is connected to. */
  get runId(): string | null {
    return this.handshake?.runId ?? null;
  }

  /** Uses the probe's link, if it has one. Should the link be lost first, `then` gets no answers. */
  askOnProbeLink(questions: Questions<string>, then: (answers: Answers<string>) => void): boolean {
    if (this.handshake === null) return false;
    this.pendingQuestions.add(then);
    this.link!.ask(questions, (answers) => this.pendingQuestions.delete(then) && then(answers));
    return true;
  }

  /** Replaces the link, which may lead to another node than the address now does. */
  reconnect(): void {
    this.dropLink();
    this.ask();
  }

  /** Opens a second link, and moves over if the address now leads to another process. */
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
    // A new link has deadlines of its own, which tell a connect timeout from silence.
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
    // Jitter keeps many sidecars from probing in step.
    this.after(ms * (0.75 + this.context.runtime.random() / 2), () => this.ask());
    this.setHealth(health);
  }

  private after(ms: number, action: () => void): void {
    this.timer?.cancel();
    this.timer = this.context.runtime.after(ms, action);
  }
}
