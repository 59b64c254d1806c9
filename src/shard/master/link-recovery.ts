// LinkRecovery, which confirms that a node is the master, and collects the evidence on whether the
// commands of lost links ran.

import type { Address } from '../../io/address.js';
import { infoFieldsOf, type Reply } from '../../resp/decode.js';
import type { Word } from '../../resp/encode.js';
import type { ShardContext } from '../context.js';
import { LAYOUT_HAS_CHANGED } from '../link/epoch-guard.js';
import type { Handshake } from '../link/handshake.js';
import { CONTROL_PROFILE } from '../link/link-profile.js';
import { Link } from '../link/link.js';
import { nodeStateInInfo } from '../link/node-state.js';
import type { Failure, Timer } from '../runtime.js';
import { indexStream } from './backlog-index.js';
import { isInBacklog, readBacklog } from './backlog-reader.js';
import type { SentHeaders } from './batch-headers.js';
import { CONTENTS_QUESTIONS, contentsOf, type NodeContents } from './restart-decision.js';
import {
  backlogStartWanted,
  NO_EVIDENCE,
  survivalOf,
  type Evidence,
  type PendingCommand,
} from './write-presence.js';

/** A closed link to a master, and those of its commands whose clients have no reply yet. */
export interface LostLink {
  /** The link's handshake, or null if it closed before it carried any command. */
  readonly handshake: Handshake | null;
  /** When the node was last heard from on this link. */
  readonly since: number;
  endedCleanly: boolean;
  /** What the link knows of its batch headers, or null if it sends none. */
  readonly headers: SentHeaders | null;
  pendingCommands: PendingCommand[];
}

export interface ConfirmedMaster extends Handshake {
  /** How many PUBLISH commands the node has rejected, from any client; null if it does not say. */
  readonly refusedMessages: number | null;
  readonly contents: NodeContents;
}

export interface RecoveryResult {
  readonly master: ConfirmedMaster;
  readonly evidence: ReadonlyMap<LostLink, Evidence>;
}

export interface RecoveryTarget {
  readonly address: Address;
  /**
   * Another node of the shard, whose address the backlog reader announces. Without one, the backlog
   * is not read.
   */
  readonly alias: Address | null;
  /**
   * The master as the previous link recovery found it, before any of the lost links' commands were
   * sent.
   */
  readonly before: ConfirmedMaster | null;
  readonly lostLinks: readonly LostLink[];
}

export const NOT_MASTER: Failure = { kind: 'wrong-role', detail: 'the node says it is a replica' };

function refusedMessagesIn(commandStats: Reply | undefined): number | null {
  if (typeof commandStats !== 'string') return null;
  const line = infoFieldsOf(commandStats).get('cmdstat_publish') ?? '';
  return Number(/rejected_calls=(\d+)/.exec(line)?.[1] ?? 0);
}

export class LinkRecovery {
  private readonly link: Link;
  private pendingStep: Timer | null = null;

  constructor(
    private readonly context: ShardContext,
    private readonly target: RecoveryTarget,
    private readonly then: (outcome: RecoveryResult | Failure) => void,
  ) {
    this.link = new Link(context, target.address, CONTROL_PROFILE, {
      use: 'probe',
      onReady: (handshake) => this.killLostLinks(handshake),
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

  /**
   * Kills the lost links on the node, and only then reads its offset, so that none of their
   * commands can run after that offset.
   */
  private killLostLinks(handshake: Handshake): void {
    if (handshake.role !== 'master') return this.link.onClose(NOT_MASTER);
    const questions: Record<string, readonly Word[]> = { ...CONTENTS_QUESTIONS };
    this.target.lostLinks.forEach(({ handshake: old }, n) => {
      if (old?.killCommand && old.runId === handshake.runId)
        questions[`kill ${n}`] = old.killCommand;
    });
    const { connectTimeoutMs } = this.context.options.backend;
    this.pendingStep = this.context.runtime.after(connectTimeoutMs, () =>
      this.link.onClose({ kind: 'silent', detail: `no reply within ${connectTimeoutMs} ms` }),
    );
    questions.info = ['INFO', 'replication'];
    questions.stats = ['INFO', 'commandstats'];
    const checkPeers = this.context.epochGuard?.peerCheck;
    if (checkPeers) questions.clients = ['CLIENT', 'LIST'];
    this.link.ask(questions, (answers) => {
      // A newer layout is about to be adopted, but no data link could get past any other objection.
      const unusable = this.context.epochGuard?.checkRecord(handshake.record ?? '') ?? null;
      if (unusable !== null && unusable !== LAYOUT_HAS_CHANGED)
        return this.link.onClose({ kind: 'outdated', detail: unusable });
      const objection = checkPeers?.(typeof answers.clients === 'string' ? answers.clients : null);
      if (objection) return this.link.onClose({ kind: 'disagreement', detail: objection });
      const nodeState = handshake.replication === null ? handshake : nodeStateInInfo(answers.info);
      if (nodeState === null)
        return this.link.onClose({ kind: 'busy', detail: 'INFO was refused' });
      const afterKills = { ...handshake, ...nodeState };
      const refusedMessages = refusedMessagesIn(answers.stats);
      const master = { ...afterKills, refusedMessages, contents: contentsOf(afterKills, answers) };
      this.collectEvidence(master, (n) => typeof answers[`kill ${n}`] === 'number');
    });
  }

  private collectEvidence(master: ConfirmedMaster, wasKilled: (index: number) => boolean): void {
    this.cancel();
    if (master.role !== 'master') return this.then(NOT_MASTER);
    const evidence = new Map(
      this.target.lostLinks.map((it, n) => [it, this.evidenceOn(it, master, wasKilled(n))]),
    );
    this.readBacklogs({ master, evidence });
  }

  private evidenceOn(lostLink: LostLink, master: ConfirmedMaster, wasKilled: boolean): Evidence {
    const { handshake, endedCleanly, headers } = lostLink;
    if (handshake === null) return { ...NO_EVIDENCE };
    const { before } = this.target;
    const isOtherProcess = master.runId !== null && master.runId !== handshake.runId;
    // The reply to a header may have been lost with the link. If the node is still the same
    // process, its count of rejected PUBLISH commands shows whether it refused one.
    const wereHeadersAccepted = isOtherProcess
      ? headers?.outcome === 'accepted'
      : headers?.outcome !== 'refused' &&
        master.refusedMessages !== null &&
        master.runId === before?.runId &&
        master.refusedMessages === before.refusedMessages;
    return {
      survival: survivalOf({ handshake, endedCleanly }, master, wasKilled),
      isOtherProcess,
      linkId: headers !== null && wereHeadersAccepted ? headers.linkId : null,
      backlogIndex: null,
    };
  }

  /**
   * Reads the backlog once for each group of links whose surviving history ends at the same offset.
   */
  private readBacklogs(recovery: RecoveryResult, tried = new Set<number>()): void {
    const { alias, address: master } = this.target;
    const { replication } = recovery.master;
    if (alias === null || replication === null || !this.context.options.failover.inspectBacklog) {
      return this.then(recovery);
    }
    const [query] = [...recovery.evidence]
      .flatMap(([{ pendingCommands }, evidence]) => {
        const [from, to] = [backlogStartWanted(pendingCommands, evidence), evidence.survival.upTo];
        return from === null || tried.has(to!) ? [] : { master, replication, alias, from, to: to! };
      })
      .filter(isInBacklog)
      .sort((a, b) => a.from - b.from);
    if (query === undefined) return this.then(recovery);
    this.pendingStep = readBacklog(this.context, query, (stream) => {
      const backlogIndex = stream && indexStream(stream, query.from);
      for (const evidence of recovery.evidence.values()) {
        if (evidence.survival.upTo === query.to) evidence.backlogIndex = backlogIndex;
      }
      this.readBacklogs(recovery, tried.add(query.to));
    });
  }
}
