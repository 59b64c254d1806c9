// Refuses a move that a failover could undo, because a shard lacks the replica that would succeed it.

import type { Settings } from '../../config/settings.js';
import { describeMissing, missingSuccessors } from '../../layout/followers.js';
import type { Line } from '../../layout/line.js';
import { surveyReplicas } from '../../layout/replica-survey.js';
import { askMasterAt, forEachShard, type Terrain } from './terrain.js';

const WAIVER = 'add --without-replicas to accept the risk';

export async function checkReplicas(
  terrain: Terrain,
  ack: Settings['writes']['ack'],
): Promise<void> {
  const check = async (line: Line, isTarget: boolean): Promise<void> => {
    const { master, replicas } = await surveyReplicas(terrain.lines, line);
    const [missing] = missingSuccessors(master, replicas);
    if (missing !== undefined) {
      const { name, isCluster } = line.site.context;
      const forget = isCluster
        ? 'CLUSTER FORGET on every node'
        : `SENTINEL RESET ${name} on every sentinel`;
      const wayOut = `bring it back; if it is gone for good, run ${forget}`;
      throw line.errorFor(`${describeMissing(missing)}; ${wayOut}; or ${WAIVER}`);
    }
    if (isTarget && ack === 'replica' && !replicas.some(({ priority }) => priority > 0)) {
      throw line.errorFor(
        `it has no replica to promote, which writes.ack: replica needs; give it one, or ${WAIVER}`,
      );
    }
  };
  await forEachShard(terrain, (place) =>
    askMasterAt(terrain, place, (line) => check(line, terrain.geometry.to.places.includes(place))),
  );
}
