// Confirms that a node is master, and gathers the evidence on what lost links left behind.

import type { Address } from '../../io/address.js';
import type { Word } from '../../resp/encode.js';
import type { ShardContext } from '../context.js';
import { CONTROL_LANE } from '../lane.js';
import type { Greeting } from '../link/greeting.js';
import { Link } from '../link/link.js';
import { reportInInfo } from '../link/report.js';
import type { Failure, Timer } from '../runtime.js';
import { isInBacklog, readBacklog } from './backlog.js';
import {
  survivalOf,
  UNKNOWN,
  windowWanted,
  type Leftover,
  type StreamWindow,
  type Survival,
} from './verdict.js';

/** A closed link to a master, and the commands that it leaves undecided. */
export interface Remains {
  /** Null when the link closed before it carried anything. */
  readonly greeting: Greeting | null;
  /** When the link was last heard of. */
  readonly since: number;
  endedCleanly: boolean;
  leftovers: Leftover[];
}

export interface Evidence {
  readonly survival: Survival;
  window: StreamWindow | null;
}

export interface Findings {
  readonly master: Greeting;
  readonly evidence: ReadonlyMap<Remains, Evidence>;
}

export const NOT_MASTER: Failure = { kind: 'wrong-role', detail: 'the node says it is a replica' };

export class Inquest {
  private readonly link: Link;
  private pendingStep: Timer | null = null;

  /** `alias` is another node of the shard; without one the backlog is not read. */
  constructor(
    private readonly context: ShardContext,
    private readonly address: Address,
    private readonly alias: Address | null,
    private readonly remains: readonly Remains[],
    private readonly then: (outcome: Findings | Failure) => void,
  ) {
    this.link = new Link(context, address, CONTROL_LANE, {
      use: 'probe',
      onReady: (greeting) => this.fence(greeting),
      onFailure: then,
    });
  }

  cancel(): void {
    this.link.close();
    this.pendingStep?.cancel();
  }

  /** Kills the lost links on the node, and only then reads its offset. */
  private fence(greeting: Greeting): void {
    const questions: Record<string, readonly Word[]> = {};
    this.remains.forEach(({ greeting: old }, n) => {
      if (old?.fence && old.runId === greeting.runId) questions[`kill ${n}`] = old.fence;
    });
    if (greeting.role !== 'master' || Object.keys(questions).length === 0) {
      return this.weigh(greeting, () => false);
    }
    const { connectTimeoutMs } = this.context.options.backend;
    this.pendingStep = this.context.runtime.after(connectTimeoutMs, () =>
      this.link.onClose({ kind: 'silent', detail: `no reply within ${connectTimeoutMs} ms` }),
    );
    questions.info = ['INFO', 'replication'];
    this.link.ask(questions, (answers) => {
      const report = greeting.replication === null ? greeting : reportInInfo(answers.info);
      if (report === null) return this.link.onClose({ kind: 'busy', detail: 'INFO was refused' });
      this.weigh({ ...greeting, ...report }, (n) => typeof answers[`kill ${n}`] === 'number');
    });
  }

  private weigh(master: Greeting, isFenced: (index: number) => boolean): void {
    this.cancel();
    if (master.role !== 'master') return this.then(NOT_MASTER);
    const evidence = new Map<Remains, Evidence>();
    this.remains.forEach((remains, n) => {
      const { greeting, endedCleanly } = remains;
      const survival =
        greeting === null ? UNKNOWN : survivalOf({ greeting, endedCleanly }, master, isFenced(n));
      evidence.set(remains, { survival, window: null });
    });
    this.readWindows({ master, evidence }, [...evidence]);
  }

  private readWindows(findings: Findings, unread: [Remains, Evidence][]): void {
    const { alias, address: master } = this;
    const { replication } = findings.master;
    if (alias === null || replication === null || !this.context.options.failover.inspectBacklog) {
      return this.then(findings);
    }
    for (let next = unread.pop(); next !== undefined; next = unread.pop()) {
      const [{ leftovers }, evidence] = next;
      const from = windowWanted(leftovers, evidence.survival);
      if (from === null) continue;
      const query = { master, replication, alias, from, to: evidence.survival.upTo! };
      if (!isInBacklog(query)) continue;
      this.pendingStep = readBacklog(this.context, query, (window) => {
        evidence.window = window;
        this.readWindows(findings, unread);
      });
      return;
    }
    this.then(findings);
  }
}
