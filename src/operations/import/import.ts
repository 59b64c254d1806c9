// Turns a pool of a twemproxy file into a Keelway config, and checks that Keelway accepts the result.

import { readConfigFile } from '../../config/load.js';
import { parseSettings } from '../../config/parse.js';
import { ConfigError, type Path, type Problem } from '../../config/problem.js';
import { isTwemproxyFile } from '../../config/twemproxy-file.js';
import { expandVariables } from '../../config/variables.js';
import { readYaml } from '../../config/yaml-source.js';
import { configFor, PASSWORD_VARIABLE, type PoolConfig } from './pool-config.js';
import { readPool, type Pool } from './pool.js';

/** Finds what Keelway would refuse in the config, or would read as another name than the pool's. */
function problemsIn(text: string, { servers }: Pool): readonly Problem[] {
  const problems: Problem[] = [];
  const env = { [PASSWORD_VARIABLE]: 'any' };
  const raw = expandVariables(readYaml(text, 'the config').raw, [], env, (it) => problems.push(it));
  try {
    for (const [n, { name }] of parseSettings(raw).shards.entries()) {
      if (name !== servers[n]!.name)
        problems.push({ path: ['shards', n, 'name'], cause: 'cannot start or end with a space' });
    }
  } catch (error) {
    if (!(error instanceof ConfigError)) throw error;
    problems.push(...error.problems);
  }
  return problems;
}

/** Gives the directive of the pool from which a setting comes. */
function directiveOf([setting, step]: Path): Path {
  if (setting === 'shards') return step === undefined ? ['servers'] : ['servers', step];
  return [setting === 'backend' ? 'redis_db' : setting!];
}

/** Imports the wanted pool, or else the file's only one. It throws if the pool cannot be imported. */
export function importPool(file: string, wanted?: string): PoolConfig {
  const source = readConfigFile(file);
  if (!isTwemproxyFile(source.raw)) {
    throw new Error(`${file} is not a twemproxy config: it has no pool with a list of servers`);
  }
  const pool = readPool(source, file, wanted);
  const config = configFor(pool);
  const problems = problemsIn(config.text, pool).map(({ path, cause }): Problem => {
    const directive = directiveOf(path);
    const subject = path.length > 2 ? `its ${path.at(-1)} ` : '';
    return {
      origin: source.originOf([pool.name, ...directive]),
      path: directive,
      cause: `cannot be imported: ${subject}${cause}`,
    };
  });
  if (problems.length > 0) throw new ConfigError(problems);
  return config;
}
