// What the proxy asks a master about the commands that block on it.

import type { Reply } from '../../resp/decode.js';
import type { Word } from '../../resp/encode.js';
import type { Handshake } from '../link/handshake.js';
import { nodeStateInInfo } from '../link/node-state.js';
import type { MasterLink } from './master-link.js';

/** Asks the process with this run id, if the shard has a working link to it. */
export type AskNode = (
  runId: string,
  questions: Record<string, readonly Word[]>,
  then: (answers: Partial<Record<string, Reply>>) => void,
) => boolean;

const IDS_PER_CHECK = 1000;

/**
 * To Redis, a command that CLIENT PAUSE is holding back counts as blocked. Unblocking it with TIMEOUT
 * crashes the server, and with ERROR it still runs after the pause. So this uses ERROR, and the caller
 * must close the link at once. `then` gets null when the node could not be asked.
 */
export function unblock(
  { runId, clientId }: Handshake,
  askNode: AskNode,
  then: (wasBlocked: boolean | null) => void,
): void {
  const isAsked =
    runId !== null &&
    clientId !== null &&
    askNode(runId, { count: ['CLIENT', 'UNBLOCK', clientId, 'ERROR'] }, ({ count }) =>
      then(count === undefined ? null : count === 1),
    );
  if (!isAsked) then(null);
}

/**
 * Raises the floor of each pop that is still blocked. After a failover, only what the master did
 * since its floor must be searched for it, and the backlog does not reach far.
 */
export function advanceOffsetsOfBlocked(
  links: readonly MasterLink[],
  highest: number,
  askNode: AskNode,
): void {
  const waiting = links
    .flatMap(({ blocked, handshake }) =>
      blocked?.isWrite && blocked.offsetBefore < highest && handshake?.clientId
        ? { request: blocked, ...handshake }
        : [],
    )
    .sort((a, b) => a.request.offsetBefore - b.request.offsetBefore)
    .slice(0, IDS_PER_CHECK);
  const { runId, replication } = waiting[0] ?? {};
  if (!runId || !replication) return;
  const ours = waiting.filter((it) => it.runId === runId);
  const list = ['CLIENT', 'LIST', 'ID', ...ours.map(({ clientId }) => clientId!)];
  askNode(runId, { info: ['INFO', 'replication'], list }, ({ info, list }) => {
    const seen = nodeStateInInfo(info)?.replication;
    if (typeof list !== 'string' || seen?.id !== replication.id) return;
    const blocked = new Set([...list.matchAll(/^id=(\d+) .* flags=\w*b/gm)].map(([, id]) => id));
    for (const { request, clientId } of ours) {
      if (blocked.has(clientId!))
        request.offsetBefore = Math.max(request.offsetBefore, seen.offset);
    }
  });
}
