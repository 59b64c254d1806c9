// Starts and ends each kind of fault on the real processes.

import { setTimeout as sleep } from 'node:timers/promises';
import { linksIn } from '../../../../src/layout/link-name.js';
import type { LocalNode } from '../../../../src/operations/local-fleet/fleet.js';
import { live, nameOf } from '../../../../src/operations/local-fleet/inspection.js';
import type { DrillContext } from '../drill-context.js';
import { setSyncDelay, SYNC_DELAY_SECONDS } from '../sync-delay.js';
import type { Clock, MasterlessPeriod, ProxyStop } from './recording.js';
import type { FaultKind, PlannedFault } from './schedule.js';
import { agreedMaster, isReplica, watchMasterless } from './shard-state.js';

const LINK_KILL_INTERVAL_MS = 250;

export interface FaultContext {
  readonly drill: Pick<DrillContext, 'fleet' | 'proxies' | 'until' | 'transcript'>;
  readonly now: Clock;
  readonly masterless: MasterlessPeriod[];
  readonly proxyStops: ProxyStop[];
}

export interface ActiveFault {
  /** This names the node, shard or proxy that has the fault. */
  readonly target: string;
  /** Resolves once the fault will cause no promotion that the sentinels do not yet show. */
  readonly decided?: Promise<unknown>;
  /** This is set if `end` starts a node without data, which must then not be promoted. */
  readonly restartsEmptyNode?: boolean;
  /** Ends the fault, and may resolve with a remark for the timeline. */
  end(): Promise<string | void> | void;
}

type Start = (fault: PlannedFault, context: FaultContext) => Promise<ActiveFault>;

export const START_FAULT: Readonly<Record<FaultKind, Start>> = {
  async 'master killed'({ shard }, { drill, now, masterless }) {
    const master = await drill.fleet.master(shard);
    await master.kill();
    return {
      target: nodeName(shard, master),
      decided: watchMasterless(drill.fleet, shard, now).then((period) => masterless.push(period)),
      restartsEmptyNode: true,
      end: () => master.restart(),
    };
  },

  async 'master frozen'({ shard }, { drill }) {
    const master = await drill.fleet.master(shard);
    master.freeze();
    return { target: nodeName(shard, master), end: () => master.thaw() };
  },

  async 'master restarts empty'({ shard }, { drill }) {
    const { fleet } = drill;
    const master = await fleet.master(shard);
    await setSyncDelay(master, SYNC_DELAY_SECONDS);
    await master.restart();
    const deadline = performance.now() + 2000 * SYNC_DELAY_SECONDS;
    const decided = drill.until('a promotion after the restart', async () => {
      const isReplaced = (await agreedMaster(fleet, shard)) !== master;
      if (!isReplaced && performance.now() < deadline) throw new Error('none has come');
      return isReplaced;
    });
    return {
      target: nodeName(shard, master),
      decided,
      async end() {
        await setSyncDelay(master, 0);
        return (await decided) ? undefined : 'no replica was promoted';
      },
    };
  },

  async switchover({ shard }, { drill }) {
    const { name } = drill.fleet.shards[shard]!;
    // The proxies' file does not name the spare shard, so the flag does.
    const decided = drill.proxies[0]!.run('switchover', name, '--shard', name);
    return {
      target: name,
      decided,
      // The command may refuse while another fault lasts, and its last line then says why.
      async end() {
        const output = await decided;
        drill.transcript.push(() => output);
        return output.trim().split('\n').at(-1);
      },
    };
  },

  async 'replica killed'(fault, context) {
    const replica = await injectIntoReplica(fault, context, (node) => void node.kill());
    const target = nodeName(fault.shard, replica);
    return { target, restartsEmptyNode: true, end: () => replica.restart() };
  },

  async 'replica frozen'(fault, context) {
    const replica = await injectIntoReplica(fault, context, (node) => node.freeze());
    return { target: nodeName(fault.shard, replica), end: () => replica.thaw() };
  },

  async 'sentinel killed'({ member }, { drill }) {
    const sentinel = drill.fleet.sentinels[member]!;
    await sentinel.kill();
    return { target: nameOf(sentinel), end: () => sentinel.restart() };
  },

  async 'links killed'({ shard }, { drill }) {
    const { name, nodes } = drill.fleet.shards[shard]!;
    let killed = 0;
    const killAll = (): void => {
      // The other fault may kill a node while it is being asked.
      for (const node of live(nodes))
        killLinks(node).then(
          (count) => (killed += count),
          () => {},
        );
    };
    killAll();
    const timer = setInterval(killAll, LINK_KILL_INTERVAL_MS).unref();
    return {
      target: name,
      async end() {
        clearInterval(timer);
        await sleep(LINK_KILL_INTERVAL_MS);
        return `${killed} links`;
      },
    };
  },

  async 'proxy restarted'({ member }, { drill, now, proxyStops }) {
    const proxy = drill.proxies[member]!;
    const stop = { proxy: member, from: now(), until: Infinity };
    proxyStops.push(stop);
    await proxy.stop();
    return {
      target: `proxy ${member}`,
      async end() {
        await proxy.startAgain();
        stop.until = now();
      },
    };
  },
};

function nodeName(shard: number, node: LocalNode): string {
  return `${nameOf(node)} of shard-${shard}`;
}

/**
 * Injects a fault into a node right after it has said that it is a replica, because roles change
 * during a round.
 */
async function injectIntoReplica(
  { shard, member }: PlannedFault,
  { drill }: FaultContext,
  inject: (replica: LocalNode) => void,
): Promise<LocalNode> {
  const { nodes } = drill.fleet.shards[shard]!;
  const candidates = member === 0 ? nodes : nodes.toReversed();
  const replica = await drill.until('a live replica', async () => {
    for (const node of candidates) if (node.live && (await isReplica(node))) return node;
    throw new Error(`shard-${shard} has no live replica`);
  });
  inject(replica);
  return replica;
}

/**
 * Kills only Keelway's links, because Sentinel could take the loss of its own link for a dead node.
 */
async function killLinks(node: LocalNode): Promise<number> {
  const links = linksIn((await node.call('CLIENT', 'LIST')) as string);
  await Promise.all(links.map(({ id }) => node.call('CLIENT', 'KILL', 'ID', id)));
  return links.length;
}
