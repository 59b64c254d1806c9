// Finds the modules that an old shard has and a new one lacks, or has in an older version.

import { askMasterAt, forEachShard, nameAt, type Terrain } from './terrain.js';

/** A sentence for each such module of each new shard. */
export async function findModuleGaps(terrain: Terrain): Promise<string[]> {
  const versions: Map<string, number>[] = [];
  await forEachShard(terrain, async (place) => {
    const info = await askMasterAt(terrain, place, (line) => line.read('INFO', 'modules'));
    const modules = [...info.matchAll(/^module:name=([\w.-]+),ver=(\d+)/gm)];
    versions[place] = new Map(modules.map(([, name, version]) => [name!, Number(version)]));
  });
  const { from, to } = terrain.geometry;
  const needed = new Map<string, number>();
  for (const [name, version] of from.places.flatMap((place) => [...versions[place]!])) {
    needed.set(name, Math.max(version, needed.get(name) ?? 0));
  }
  return to.places.flatMap((place) =>
    [...needed].flatMap(([name, version]) => {
      const own = versions[place]!.get(name);
      if (own !== undefined && own >= version) return [];
      const gap = own === undefined ? 'lacks the' : 'has an older version of the';
      return `shard "${nameAt(terrain, place)}" ${gap} module ${name}, which an old shard has`;
    }),
  );
}
