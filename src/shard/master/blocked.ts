// Looks after commands that block on a master, by asking about them on the node's probe link.

import type { Reply } from '../../resp/decode.js';
import type { Word } from '../../resp/encode.js';
import type { Loan } from '../lane.js';
import { reportInInfo } from '../link/report.js';
import type { MasterLink } from './master-link.js';

/** Asks the process with this run id, if the shard has a working link to it. */
export type AskNode = (
  runId: string,
  questions: Record<string, readonly Word[]>,
  then: (answers: Partial<Record<string, Reply>>) => void,
) => boolean;

const CHECK_MS = 500;
const IDS_PER_CHECK = 1000;

export class BlockedCommands {
  private checkedAt = 0;

  constructor(private readonly askNode: AskNode) {}

  /** Resolves with whether the command was still blocked. Its own reply then follows. */
  unblock(link: MasterLink, reason: 'TIMEOUT' | 'ERROR'): Promise<boolean> {
    const { runId, clientId } = link.greeting!;
    // The order may arrive after the command has ended by itself, and must hit no other.
    (link.lane as Loan).isAltered = true;
    return new Promise((resolve) => {
      const isAsked =
        runId !== null &&
        clientId !== null &&
        this.askNode(runId, { count: ['CLIENT', 'UNBLOCK', clientId, reason] }, ({ count }) =>
          resolve(count === 1),
        );
      if (!isAsked) resolve(false);
    });
  }

  /** Takes a command back from a master that is being left, with proof that it did not run. */
  recall(link: MasterLink): void {
    if (link.isRecalled || link.greeting === null) return;
    link.isRecalled = true;
    void this.unblock(link, 'ERROR');
  }

  /**
   * Raises the floor of each pop that is still blocked. After a failover, only what the master did
   * since its floor must be searched for it, and the backlog does not reach far.
   */
  raiseFloors(links: readonly MasterLink[], highest: number, now: number): void {
    if (now - this.checkedAt < CHECK_MS) return;
    this.checkedAt = now;
    const waiting = links
      .map((link) => ({ request: link.blocked!, greeting: link.greeting }))
      .filter(({ request, greeting }) => request.isWrite && request.floor < highest && greeting)
      .sort((a, b) => a.request.floor - b.request.floor)
      .slice(0, IDS_PER_CHECK);
    const { runId, replication } = waiting[0]?.greeting ?? {};
    if (!runId || !replication) return;
    const ours = waiting.filter(({ greeting }) => greeting!.runId === runId);
    const ids = ours.flatMap(({ greeting }) => greeting!.clientId ?? []);
    if (ids.length === 0) return;
    const questions = { info: ['INFO', 'replication'], list: ['CLIENT', 'LIST', 'ID', ...ids] };
    this.askNode(runId, questions, ({ info, list }) => {
      const seen = reportInInfo(info)?.replication;
      if (typeof list !== 'string' || seen?.id !== replication.id) return;
      const blocked = new Set([...list.matchAll(/^id=(\d+) .* flags=\w*b/gm)].map(([, id]) => id));
      for (const { request, greeting } of ours) {
        if (blocked.has(greeting!.clientId!)) request.floor = Math.max(request.floor, seen.offset);
      }
    });
  }
}
