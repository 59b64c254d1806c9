// Moves the credentials, database and TLS of URLs to the settings that hold them for the whole fleet.

import type { Endpoint } from './endpoint.js';
import type { Path, Problem } from './problem.js';
import type { Draft } from './schema.js';

type UrlPart = 'username' | 'password' | 'db' | 'tls';

interface Member {
  readonly path: Path;
  readonly endpoint?: Endpoint;
}

export function adoptUrlSettings(draft: Draft): { draft: Draft; problems: Problem[] } {
  const problems: Problem[] = [];
  const members: Record<'backend' | 'sentinel', Member[]> = {
    backend: [
      ...draft.shards.map(({ address }, i) => ({ path: ['shards', i], endpoint: address })),
      ...draft.cluster.map((endpoint, i) => ({ path: ['cluster', i], endpoint })),
    ],
    sentinel: draft.sentinels.map((endpoint, i) => ({ path: ['sentinels', i], endpoint })),
  };

  /** One URL speaks for the others only when they all say the same. */
  function adopt<Part extends UrlPart>(
    section: keyof typeof members,
    part: Part,
    stated: Endpoint[Part],
  ): Endpoint[Part] {
    const given = members[section].filter(({ endpoint }) => endpoint?.[part] !== undefined);
    const value = stated ?? given[0]?.endpoint?.[part];
    const odd = given.find(({ endpoint }) => endpoint?.[part] !== value);
    const setting = `${section}.${part}`;
    const all = section === 'backend' ? 'all shards' : 'all sentinels';
    if (odd) {
      const other = stated === undefined ? "an earlier URL's" : setting;
      const cause = `the URL's ${part} differs from ${other}, and ${all} share one`;
      problems.push({ path: odd.path, cause });
    } else if (stated === undefined && value && given.length < members[section].length) {
      const cause = `the URL's ${part} would apply to ${all}; if that is meant, set ${setting}`;
      problems.push({ path: given[0]!.path, cause });
    }
    return value;
  }

  for (const { path, endpoint } of members.sentinel) {
    if (endpoint?.db) problems.push({ path, cause: 'a sentinel has no database; set backend.db' });
  }
  const backend = {
    ...draft.backend,
    username: adopt('backend', 'username', draft.backend.username),
    password: adopt('backend', 'password', draft.backend.password),
    db: adopt('backend', 'db', draft.backend.db),
    tls: adopt('backend', 'tls', draft.backend.tls),
  };
  const sentinel = {
    ...draft.sentinel,
    username: adopt('sentinel', 'username', draft.sentinel.username),
    password: adopt('sentinel', 'password', draft.sentinel.password),
    tls: adopt('sentinel', 'tls', draft.sentinel.tls),
  };
  return { draft: { ...draft, backend, sentinel }, problems };
}
