// Watches one node over a link of its own: whether it answers, in which role, at which offset.

import type { Address } from '../io/address.js';
import type { ShardContext } from './context.js';
import { CONTROL_LANE } from './lane.js';
import type { Answers, Greeting, Questions } from './link/greeting.js';
import { Link } from './link/link.js';
import { failureInPing, reportInInfo, roleInHello, type Report } from './link/report.js';
import type { Failure, Timer } from './runtime.js';

export type Health =
  | { readonly kind: 'unknown' }
  /** The report is at least as new as `askedAt`. */
  | { readonly kind: 'up'; readonly report: Report; readonly askedAt: number }
  | Failure;

/** The pace when nothing asks for a faster one. */
const USUAL_MS = 1000;
/** That of a healthy node in a shard which this proxy does not use: there may be a thousand such proxies. */
const RESTING_MS = 10_000;
const SILENT_MS = 500;
/** A silent link may be a dead one that nobody has closed, so it is replaced in the end. */
const ABANDON_MS = 3000;

export class Probe {
  health: Health = { kind: 'unknown' };
  /** When the node was first asked something that it has not answered since; Infinity if it has. */
  unansweredSince = Infinity;
  private link: Link | null = null;
  private trial: Link | null = null;
  private greeting: Greeting | null = null;
  private isAsking = false;
  private askedAt = -Infinity;
  private timer: Timer | null = null;
  private readonly inquiries = new Set<(answers: Answers<string>) => void>();

  constructor(
    private readonly context: ShardContext,
    readonly address: Address,
    private readonly onHealth: (probe: Probe) => void,
    private readonly isResting = (): boolean => false,
  ) {
    this.ask();
  }

  /** Probes now, unless the last probe is unanswered or less than `ms` old. */
  hurry(ms: number): void {
    if (!this.isAsking && this.context.runtime.now() - this.askedAt >= ms) this.ask();
  }

  /** Takes what another link to this node has found. The next probe overrules it. */
  tell(health: Health): void {
    this.health = health;
    this.onHealth(this);
  }

  /** The process that the probe is connected to. */
  get runId(): string | null {
    return this.greeting?.runId ?? null;
  }

  /** Uses the probe's link, if it has one. Should the link be lost first, `then` gets no answers. */
  inquire(questions: Questions<string>, then: (answers: Answers<string>) => void): boolean {
    if (this.greeting === null) return false;
    this.inquiries.add(then);
    this.link!.ask(questions, (answers) => this.inquiries.delete(then) && then(answers));
    return true;
  }

  /** Replaces the link, which may lead to another node than the address now does. */
  reconnect(): void {
    this.dropLink();
    this.ask();
  }

  /** Opens a second link, and moves over if the address now leads to another process. */
  checkAddress(): void {
    if (this.trial !== null || this.runId === null) return;
    const end = (): void => {
      this.trial?.close();
      this.trial = null;
    };
    this.trial = new Link(this.context, this.address, CONTROL_LANE, {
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
    this.trial?.close();
    this.dropLink();
  }

  private dropLink(): void {
    this.link?.close();
    this.link = this.greeting = null;
    for (const then of this.inquiries) then({});
    this.inquiries.clear();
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
      this.tell(silence);
    });
    const { role, replication } = this.greeting!;
    const state = replication === null ? ['HELLO', 2] : ['INFO', 'replication'];
    this.link.ask({ ping: ['PING'], state }, (answers) => {
      const report = reportInInfo(answers.state) ?? {
        role: roleInHello(answers.state) ?? role,
        replication: null,
      };
      this.conclude(failureInPing(answers.ping) ?? { kind: 'up', report, askedAt: this.askedAt });
    });
  }

  private connect(): void {
    this.timer?.cancel();
    this.link = new Link(this.context, this.address, CONTROL_LANE, {
      use: 'probe',
      onReady: (greeting) => {
        this.greeting = greeting;
        this.conclude({ kind: 'up', report: greeting, askedAt: this.askedAt });
      },
      onFailure: (failure) => this.onLinkLost(failure),
    });
  }

  private onLinkLost(failure: Failure): void {
    const wasWorking = this.greeting !== null && failure.kind === 'reset';
    this.dropLink();
    // Sentinel kills the links of every node that it reconfigures, so one reset proves nothing.
    if (wasWorking) this.ask();
    else this.conclude(failure);
  }

  private conclude(health: Health): void {
    this.isAsking = false;
    if (health.kind === 'up') this.unansweredSince = Infinity;
    const ms = health.kind === 'up' && this.isResting() ? RESTING_MS : USUAL_MS;
    // Jitter keeps many sidecars from probing in step.
    this.after(ms * (0.75 + this.context.runtime.random() / 2), () => this.ask());
    this.tell(health);
  }

  private after(ms: number, action: () => void): void {
    this.timer?.cancel();
    this.timer = this.context.runtime.after(ms, action);
  }
}
