// Plays one round of the schedule: it times the faults, ends them, and waits for every node to
// sync.

import { setTimeout as sleep } from 'node:timers/promises';
import { START_FAULT } from './faults.js';
import type { ActiveFault, FaultContext } from './faults.js';
import type { Period } from './recording.js';
import type { FaultKind, PlannedFault, Round } from './schedule.js';
import { agreedMaster, checkAllSynced, followAgreedMaster } from './shard-state.js';

/** The clients stop pausing this long before a fault, so that it finds commands in flight. */
const LEAD_MS = 20;
/** A former master keeps its role for this long before the drill demotes it. */
const BEFORE_DEMOTION_MS = 500;

/** This records a fault as it happened. */
export interface PlayedFault extends Period {
  readonly kind: FaultKind;
  readonly round: number;
  readonly shard: number;
  readonly target: string;
  readonly remark?: string;
}

export class RoundPlayer {
  /** A fault that could not be ended lasts until Infinity. */
  readonly played: PlayedFault[] = [];
  private round = 0;

  constructor(
    private readonly context: FaultContext,
    private readonly skipClientPauses: () => void,
  ) {}

  async play({ faults, leavesDemotionToSentinel }: Round): Promise<void> {
    const { drill } = this.context;
    this.round++;
    const starts = faults.map((fault) => this.start(fault));
    const decided = Promise.allSettled(starts.map(async (start) => (await start).active.decided));
    // Each fault is ended even if the other one fails, so that the masters can still be audited.
    const results = await Promise.allSettled(
      faults.map(async (fault, n) => {
        const { active, entry } = await starts[n]!;
        await sleep(fault.lastsMs);
        await active.decided;
        if (active.restartsEmptyNode) {
          await decided;
          await drill.until('a master for the restarted node to follow', () =>
            agreedMaster(drill.fleet, fault.shard),
          );
        }
        const remark = await active.end();
        Object.assign(entry, { remark, until: this.context.now() });
      }),
    );
    for (const result of results) if (result.status === 'rejected') throw result.reason;

    if (!leavesDemotionToSentinel) await sleep(BEFORE_DEMOTION_MS);
    // fleet.settled() would also wait up to ten seconds for Sentinel's next INFO of each node.
    for (const shard of drill.fleet.shards.keys()) {
      await drill.until(`the nodes of shard-${shard} to be in sync`, async () => {
        if (!leavesDemotionToSentinel) await followAgreedMaster(drill.fleet, shard);
        await checkAllSynced(drill.fleet, shard);
      });
    }
  }

  private async start(fault: PlannedFault): Promise<{ active: ActiveFault; entry: PlayedFault }> {
    const { kind, shard, startMs } = fault;
    await sleep(startMs);
    this.skipClientPauses();
    await sleep(LEAD_MS);
    const from = this.context.now();
    const active = await START_FAULT[kind](fault, this.context);
    const entry = { kind, round: this.round, shard, target: active.target, from, until: Infinity };
    this.played.push(entry);
    return { active, entry };
  }
}
