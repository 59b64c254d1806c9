// Refuses a reshard that a failover could undo, because a replica that may be promoted is missing.

import type { Settings } from '../../config/settings.js';
import { describeMissing, missingSuccessors } from '../../migration/replica-safety.js';
import type { AsyncLink } from '../../migration/async-link.js';
import { surveyReplicas } from '../../migration/replica-survey.js';
import { askMasterAt, forEachShard, type ReshardContext } from './reshard-context.js';

const WAIVER = 'add --without-replicas to accept the risk';

export async function checkReplicas(
  reshardContext: ReshardContext,
  ack: Settings['writes']['ack'],
): Promise<void> {
  const check = async (link: AsyncLink, isTarget: boolean): Promise<void> => {
    const { master, replicas } = await surveyReplicas(reshardContext.pool, link);
    const [missing] = missingSuccessors(master, replicas);
    if (missing !== undefined) {
      const { name, isCluster } = link.endpoint.context;
      const forget = isCluster
        ? 'CLUSTER FORGET on every node'
        : `SENTINEL RESET ${name} on every sentinel`;
      const wayOut = `bring it back; if it is gone for good, run ${forget}`;
      throw link.errorFor(`${describeMissing(missing)}; ${wayOut}; or ${WAIVER}`);
    }
    if (isTarget && ack === 'replica' && !replicas.some(({ priority }) => priority > 0)) {
      throw link.errorFor(
        `it has no replica to promote, which writes.ack: replica needs; give it one, or ${WAIVER}`,
      );
    }
  };
  await forEachShard(reshardContext, (shardIndex) =>
    askMasterAt(reshardContext, shardIndex, (link) =>
      check(link, reshardContext.migrationMap.to.shardIndexes.includes(shardIndex)),
    ),
  );
}
