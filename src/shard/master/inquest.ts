// Confirms that a node is master, and gathers the evidence on what lost links left behind.

import type { Address } from '../../io/address.js';
import { infoFieldsOf, type Reply } from '../../resp/decode.js';
import type { Word } from '../../resp/encode.js';
import type { ShardContext } from '../context.js';
import { CONTROL_LANE } from '../lane.js';
import type { Greeting } from '../link/greeting.js';
import { Link } from '../link/link.js';
import { reportInInfo } from '../link/report.js';
import type { Failure, Timer } from '../runtime.js';
import { isInBacklog, readBacklog } from './backlog.js';
import type { SentHeaders } from './batch-headers.js';
import { NO_EVIDENCE, survivalOf, windowWanted, type Evidence, type Leftover } from './proof.js';
import { CONTENTS_QUESTIONS, contentsOf, type NodeContents } from './restart.js';
import { indexStream } from './stream-window.js';

/** A closed link to a master, and the commands that it leaves undecided. */
export interface Remains {
  /** Null when the link closed before it carried anything. */
  readonly greeting: Greeting | null;
  /** When the link was last heard of. */
  readonly since: number;
  endedCleanly: boolean;
  /** Null for a link that sent no batch headers. */
  readonly headers: SentHeaders | null;
  leftovers: Leftover[];
}

export interface ConfirmedMaster extends Greeting {
  /** How often the node has refused PUBLISH, to anybody. Null if it does not say. */
  readonly refusedMessages: number | null;
  readonly contents: NodeContents;
}

export interface Findings {
  readonly master: ConfirmedMaster;
  readonly evidence: ReadonlyMap<Remains, Evidence>;
}

export interface InquestSubject {
  readonly address: Address;
  /** Another node of the shard; without one the backlog is not read. */
  readonly alias: Address | null;
  /** The master as the last inquest found it, before any of the lost links' commands were sent. */
  readonly before: ConfirmedMaster | null;
  readonly remains: readonly Remains[];
}

export const NOT_MASTER: Failure = { kind: 'wrong-role', detail: 'the node says it is a replica' };

function refusedMessagesIn(commandStats: Reply | undefined): number | null {
  if (typeof commandStats !== 'string') return null;
  const line = infoFieldsOf(commandStats).get('cmdstat_publish') ?? '';
  return Number(/rejected_calls=(\d+)/.exec(line)?.[1] ?? 0);
}

export class Inquest {
  private readonly link: Link;
  private pendingStep: Timer | null = null;

  constructor(
    private readonly context: ShardContext,
    private readonly subject: InquestSubject,
    private readonly then: (outcome: Findings | Failure) => void,
  ) {
    this.link = new Link(context, subject.address, CONTROL_LANE, {
      use: 'probe',
      onReady: (greeting) => this.fence(greeting),
      onFailure: (failure) => {
        this.cancel();
        then(failure);
      },
    });
  }

  cancel(): void {
    this.link.close();
    this.pendingStep?.cancel();
  }

  /** Kills the lost links on the node, and only then reads its offset. */
  private fence(greeting: Greeting): void {
    if (greeting.role !== 'master') return this.link.onClose(NOT_MASTER);
    const questions: Record<string, readonly Word[]> = { ...CONTENTS_QUESTIONS };
    this.subject.remains.forEach(({ greeting: old }, n) => {
      if (old?.fence && old.runId === greeting.runId) questions[`kill ${n}`] = old.fence;
    });
    const { connectTimeoutMs } = this.context.options.backend;
    this.pendingStep = this.context.runtime.after(connectTimeoutMs, () =>
      this.link.onClose({ kind: 'silent', detail: `no reply within ${connectTimeoutMs} ms` }),
    );
    questions.info = ['INFO', 'replication'];
    questions.stats = ['INFO', 'commandstats'];
    const checkPeers = this.context.pass?.peerCheck;
    if (checkPeers) questions.clients = ['CLIENT', 'LIST'];
    this.link.ask(questions, (answers) => {
      const objection = checkPeers?.(typeof answers.clients === 'string' ? answers.clients : null);
      if (objection) return this.link.onClose({ kind: 'disagreement', detail: objection });
      const report = greeting.replication === null ? greeting : reportInInfo(answers.info);
      if (report === null) return this.link.onClose({ kind: 'busy', detail: 'INFO was refused' });
      const fenced = { ...greeting, ...report };
      const refusedMessages = refusedMessagesIn(answers.stats);
      const master = { ...fenced, refusedMessages, contents: contentsOf(fenced, answers) };
      this.weigh(master, (n) => typeof answers[`kill ${n}`] === 'number');
    });
  }

  private weigh(master: ConfirmedMaster, isFenced: (index: number) => boolean): void {
    this.cancel();
    if (master.role !== 'master') return this.then(NOT_MASTER);
    const evidence = new Map(
      this.subject.remains.map((it, n) => [it, this.evidenceOn(it, master, isFenced(n))]),
    );
    this.readWindows({ master, evidence });
  }

  private evidenceOn(remains: Remains, master: ConfirmedMaster, isFenced: boolean): Evidence {
    const { greeting, endedCleanly, headers } = remains;
    if (greeting === null) return { ...NO_EVIDENCE };
    const { before } = this.subject;
    const isOtherProcess = master.runId !== null && master.runId !== greeting.runId;
    // The reply to a header may have been lost with the link. A node that is still there can tell.
    const wereHeadersAccepted = isOtherProcess
      ? headers?.outcome === 'accepted'
      : headers?.outcome !== 'refused' &&
        master.refusedMessages !== null &&
        master.runId === before?.runId &&
        master.refusedMessages === before.refusedMessages;
    return {
      survival: survivalOf({ greeting, endedCleanly }, master, isFenced),
      isOtherProcess,
      linkId: headers !== null && wereHeadersAccepted ? headers.linkId : null,
      window: null,
    };
  }

  /** Reads the backlog once for all the links whose history ends at the same offset. */
  private readWindows(findings: Findings, tried = new Set<number>()): void {
    const { alias, address: master } = this.subject;
    const { replication } = findings.master;
    if (alias === null || replication === null || !this.context.options.failover.inspectBacklog) {
      return this.then(findings);
    }
    const [query] = [...findings.evidence]
      .flatMap(([{ leftovers }, evidence]) => {
        const [from, to] = [windowWanted(leftovers, evidence), evidence.survival.upTo];
        return from === null || tried.has(to!) ? [] : { master, replication, alias, from, to: to! };
      })
      .filter(isInBacklog)
      .sort((a, b) => a.from - b.from);
    if (query === undefined) return this.then(findings);
    this.pendingStep = readBacklog(this.context, query, (stream) => {
      const window = stream && indexStream(stream, query.from);
      for (const evidence of findings.evidence.values()) {
        if (evidence.survival.upTo === query.to) evidence.window = window;
      }
      this.readWindows(findings, tried.add(query.to));
    });
  }
}
