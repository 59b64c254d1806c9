// The commands that the proxy sends to a master about blocked commands: one to unblock a command,
// and one to check that commands are still blocked.

import type { Reply } from '../../resp/decode.js';
import type { Word } from '../../resp/encode.js';
import type { Handshake } from '../link/handshake.js';
import { nodeStateInInfo } from '../link/node-state.js';
import type { MasterLink } from './master-link.js';

/**
 * Sends commands to the Redis process with this run id. Returns false if the shard has no working
 * link to that process.
 */
export type AskNode = (
  runId: string,
  questions: Record<string, readonly Word[]>,
  then: (answers: Partial<Record<string, Reply>>) => void,
) => boolean;

const IDS_PER_CHECK = 1000;

/**
 * Unblocks a link's command with CLIENT UNBLOCK. `then` gets null if the node could not be asked.
 *
 * Redis also counts a command that CLIENT PAUSE is delaying as blocked. Unblocking such a command
 * with TIMEOUT crashes the server, and with ERROR the command still runs after the pause. So this
 * uses ERROR, and the caller must close the link at once.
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
 * Raises the `offsetBefore` of each pop that is still blocked to the master's current offset. After
 * a failover, the backlog must be searched for the pop from that offset on, and the backlog does
 * not reach far back.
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
  const onSameProcess = waiting.filter((it) => it.runId === runId);
  const list = ['CLIENT', 'LIST', 'ID', ...onSameProcess.map(({ clientId }) => clientId!)];
  askNode(runId, { info: ['INFO', 'replication'], list }, ({ info, list }) => {
    const seen = nodeStateInInfo(info)?.replication;
    if (typeof list !== 'string' || seen?.id !== replication.id) return;
    const blocked = new Set([...list.matchAll(/^id=(\d+) .* flags=\w*b/gm)].map(([, id]) => id));
    for (const { request, clientId } of onSameProcess) {
      if (blocked.has(clientId!))
        request.offsetBefore = Math.max(request.offsetBefore, seen.offset);
    }
  });
}
