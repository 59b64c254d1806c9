// Copies the credentials, database and TLS flag from URLs to the settings that hold them for the
// whole fleet.

import type { Endpoint } from './endpoint.js';
import type { Path, Problem } from './problem.js';
import type { ParsedConfig } from './schema.js';

type UrlPart = 'username' | 'password' | 'db' | 'tls';

interface ListedServer {
  readonly path: Path;
  readonly endpoint?: Endpoint;
}

export function adoptUrlSettings(config: ParsedConfig): {
  config: ParsedConfig;
  problems: Problem[];
} {
  const problems: Problem[] = [];
  const servers: Record<'backend' | 'sentinel', ListedServer[]> = {
    backend: [
      ...config.shards.map(({ address }, i) => ({ path: ['shards', i], endpoint: address })),
      ...config.cluster.map((endpoint, i) => ({ path: ['cluster', i], endpoint })),
    ],
    sentinel: config.sentinels.map((endpoint, i) => ({ path: ['sentinels', i], endpoint })),
  };

  /**
   * Returns the setting's value. It is taken from the URLs only if all of them give the same one.
   */
  function adopt<Part extends UrlPart>(
    section: keyof typeof servers,
    part: Part,
    stated: Endpoint[Part],
  ): Endpoint[Part] {
    const given = servers[section].filter(({ endpoint }) => endpoint?.[part] !== undefined);
    const value = stated ?? given[0]?.endpoint?.[part];
    const differing = given.find(({ endpoint }) => endpoint?.[part] !== value);
    const setting = `${section}.${part}`;
    const all = section === 'backend' ? 'all shards' : 'all sentinels';
    if (differing) {
      const other = stated === undefined ? "an earlier URL's" : setting;
      const cause = `the URL's ${part} differs from ${other}, and ${all} share one`;
      problems.push({ path: differing.path, cause });
    } else if (stated === undefined && value && given.length < servers[section].length) {
      const cause = `the URL's ${part} would apply to ${all}; if that is meant, set ${setting}`;
      problems.push({ path: given[0]!.path, cause });
    }
    return value;
  }

  for (const { path, endpoint } of servers.sentinel) {
    if (endpoint?.db) problems.push({ path, cause: 'a sentinel has no database; set backend.db' });
  }
  const backend = {
    ...config.backend,
    username: adopt('backend', 'username', config.backend.username),
    password: adopt('backend', 'password', config.backend.password),
    db: adopt('backend', 'db', config.backend.db),
    tls: adopt('backend', 'tls', config.backend.tls),
  };
  const sentinel = {
    ...config.sentinel,
    username: adopt('sentinel', 'username', config.sentinel.username),
    password: adopt('sentinel', 'password', config.sentinel.password),
    tls: adopt('sentinel', 'tls', config.sentinel.tls),
  };
  return { config: { ...config, backend, sentinel }, problems };
}
