// Finds the modules that an old shard has and a new one lacks, or has in an older version.

import { queryText } from './query-master.js';
import { forEachShard, nameAt, type ReshardContext } from './reshard-context.js';

/** Resolves with a warning for each module that is missing or older on a new shard. */
export async function findModuleGaps(reshardContext: ReshardContext): Promise<string[]> {
  const versions: Map<string, number>[] = [];
  await forEachShard(reshardContext, async (shardIndex) => {
    const info = await queryText(reshardContext, shardIndex, 'INFO', 'modules');
    const modules = [...info.matchAll(/^module:name=([\w.-]+),ver=(\d+)/gm)];
    versions[shardIndex] = new Map(modules.map(([, name, version]) => [name!, Number(version)]));
  });
  const { from, to } = reshardContext.migrationMap;
  const needed = new Map<string, number>();
  for (const [name, version] of from.shardIndexes.flatMap((shardIndex) => [
    ...versions[shardIndex]!,
  ])) {
    needed.set(name, Math.max(version, needed.get(name) ?? 0));
  }
  return to.shardIndexes.flatMap((shardIndex) =>
    [...needed].flatMap(([name, version]) => {
      const own = versions[shardIndex]!.get(name);
      if (own !== undefined && own >= version) return [];
      const gap = own === undefined ? 'lacks the' : 'has an older version of the';
      return `shard "${nameAt(reshardContext, shardIndex)}" ${gap} module ${name}, which an old shard has`;
    }),
  );
}
