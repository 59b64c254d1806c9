// Finds frameworks whose keys are not kept together, and gives the lines that would pin them. No I/O.

import type { Settings } from '../../config/settings.js';
import { formatAddress } from '../../io/address.js';
import { quote } from '../../io/format-text.js';
import type { Pin } from '../../placement/pins.js';
import type { FleetSnapshot } from '../status/fleet-snapshot.js';
import { pinLines, yamlText } from './config-lines.js';
import type { Finding } from './finding.js';
import { FRAMEWORKS, textOf, type Framework } from './frameworks.js';
import { busiestShardOf, followedLayout, groupsOf, type StoredKey } from './stored-keys.js';

interface Sighting {
  readonly framework: Framework;
  readonly db: number;
  /** This is undefined if the framework needs a database. */
  readonly prefix: string | undefined;
  readonly keys: readonly StoredKey[];
}

interface Databases {
  readonly withKeys: ReadonlySet<number>;
  /** The number of databases that every master has. */
  readonly count: number;
}

const APPLY =
  'add these lines to a copy of the file, and run keelway reshard --config THIS_FILE --to THE_COPY';
const GUIDE = 'see docs/frameworks.md';
const USUAL_PORT = 6380;

function sightingsIn(db: number, keys: readonly StoredKey[], snapshot: FleetSnapshot): Sighting[] {
  const { to } = snapshot.migrationMap;
  if (to.indexesOfDatabase(db).length === 1) return [];
  return FRAMEWORKS.flatMap((framework) => {
    const matches = keys.flatMap((stored) => {
      const match = framework.keys.exec(textOf(stored.key));
      if (match === null) return [];
      const { prefix, unit = prefix } = match.groups ?? {};
      return [{ stored, prefix, unit, text: match.input }];
    });
    const { isProof } = framework;
    if (isProof && !matches.some(({ text, stored }) => isProof(text, stored.type))) return [];
    const apart = matches.filter(({ unit }) => {
      if (unit === undefined) return true;
      const head = Buffer.from(unit, 'latin1');
      const isTagged = to.keepsTags && to.tags.tagOf(head) !== null;
      return !isTagged && to.indexesOfPrefix(head, db).length > 1;
    });
    return [...groupsOf(apart, ({ prefix }) => prefix)].map(([prefix, group]) => ({
      framework,
      db,
      prefix,
      keys: group.map(({ stored }) => stored),
    }));
  });
}

/** Hands out databases and addresses that nothing uses yet, so that all suggestions fit in one file. */
class Vacancies {
  private readonly databases: Set<number | undefined>;
  private readonly ports: Set<number>;

  constructor(
    private readonly settings: Settings,
    pins: readonly Pin[],
    private readonly existing: Databases,
  ) {
    const { listen, admin, listeners, auth } = settings;
    this.databases = new Set([...pins, ...listeners, ...auth.users].map(({ db }) => db));
    const endpoints = [listen, admin, ...listeners.map((it) => it.listen)];
    this.ports = new Set(endpoints.flatMap((it) => (it && 'port' in it ? it.port : [])));
  }

  takeDatabase(): number | null {
    let db = 1;
    while (this.databases.has(db) || this.existing.withKeys.has(db)) db++;
    this.databases.add(db);
    return db < this.existing.count ? db : null;
  }

  takeAddress(db: number): string {
    const { listen } = this.settings;
    if ('path' in listen) return `${listen.path}.db${db}`;
    let port = (listen.port || USUAL_PORT) + 1;
    while (this.ports.has(port)) port++;
    this.ports.add(port);
    return formatAddress({ host: listen.host, port });
  }
}

/** Pinning database 0 would put nearly everything on one shard, so a framework there gets another. */
function cureFor(
  { db, prefix }: Sighting,
  shard: string,
  vacancies: Vacancies,
): Pick<Finding, 'fix' | 'lines'> {
  const ownDb = db === 0 && prefix === undefined ? vacancies.takeDatabase() : null;
  if (ownDb === null) {
    const pin: Pin = prefix === undefined ? { db, shard } : { prefix, shard };
    return { fix: `${APPLY}; ${GUIDE}`, lines: pinLines(pin) };
  }
  const address = vacancies.takeAddress(ownDb);
  return {
    fix:
      `${APPLY}; restart the proxies with the copy, and point the application at ${address}; ` +
      `its keys in database 0 stay behind, so finish or re-send any jobs there, and delete them; ${GUIDE}`,
    lines: [
      ...pinLines({ db: ownDb, shard }),
      'listeners:',
      `  - { listen: ${yamlText(address)}, db: ${ownDb} }`,
    ],
  };
}

export function frameworkFindings(
  snapshot: FleetSnapshot,
  keys: readonly StoredKey[],
  settings: Settings,
  databases: Databases,
): Finding[] {
  const layout = followedLayout(snapshot);
  if (layout.cluster.length > 0 || snapshot.record?.move) return [];
  const vacancies = new Vacancies(settings, layout.pins, databases);
  const byDatabase = groupsOf(keys, ({ db }) => db);
  const sightings = [...byDatabase].flatMap(([db, group]) => sightingsIn(db, group, snapshot));
  // Sightings that one pin would cure share a finding, so that no pin is suggested twice.
  const byPin = groupsOf(
    sightings,
    ({ framework, db, prefix }) => prefix ?? (db === 0 ? framework : db),
  );
  return [...byPin.values()].map((group) => {
    const first = group[0]!;
    const { framework, db, prefix } = first;
    const seen = group.flatMap((it) => it.keys);
    const names = (prefix === undefined ? group : [first]).map((it) => it.framework.name);
    return {
      code: 'unpinned-framework',
      severity: framework.severity ?? 'warning',
      shards: [],
      message:
        `database ${db} has keys of ${names.join(' and ')}, such as ${quote(seen[0]!.key)}, ` +
        `and nothing keeps them together, so ${framework.harm}`,
      ...cureFor(first, busiestShardOf(seen), vacancies),
    };
  });
}
