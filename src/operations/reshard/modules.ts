// Finds the modules that an old shard has and a new one lacks, or has in an older version.

import { queryText } from './query-master.js';
import { forEachShard, nameAt, type ReshardContext } from './reshard-context.js';

/** A sentence for each such module of each new shard. */
export async function findModuleGaps(reshardContext: ReshardContext): Promise<string[]> {
  const versions: Map<string, number>[] = [];
  await forEachShard(reshardContext, async (place) => {
    const info = await queryText(reshardContext, place, 'INFO', 'modules');
    const modules = [...info.matchAll(/^module:name=([\w.-]+),ver=(\d+)/gm)];
    versions[place] = new Map(modules.map(([, name, version]) => [name!, Number(version)]));
  });
  const { from, to } = reshardContext.migrationMap;
  const needed = new Map<string, number>();
  for (const [name, version] of from.shardIndexes.flatMap((place) => [...versions[place]!])) {
    needed.set(name, Math.max(version, needed.get(name) ?? 0));
  }
  return to.shardIndexes.flatMap((place) =>
    [...needed].flatMap(([name, version]) => {
      const own = versions[place]!.get(name);
      if (own !== undefined && own >= version) return [];
      const gap = own === undefined ? 'lacks the' : 'has an older version of the';
      return `shard "${nameAt(reshardContext, place)}" ${gap} module ${name}, which an old shard has`;
    }),
  );
}
