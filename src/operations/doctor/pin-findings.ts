// Reports the keys that a change of pins has hidden, and the databases that a node lacks. No I/O.

import type { Settings } from '../../config/settings.js';
import { count } from '../../io/format-text.js';
import { describePin, type Pin } from '../../placement/pins.js';
import { pinLines } from './config-lines.js';
import { abridged, type Finding, type ShardFinding } from './finding.js';
import { describeStray } from './key-findings.js';
import type { PinChange } from './pin-changes.js';
import { namesOf, type ShardFacts } from './shard-facts.js';

const RESHARD = 'keelway reshard --config FIXED_FILE --to THIS_FILE';

function adviceFor({ kind, pin }: PinChange): { cause: string; fix: string } {
  const held = describePin(pin);
  if (kind === 'added') {
    return {
      cause: `the pin of ${held} hides keys that were stored without it`,
      fix: `take this pin out of the file; then, to add it with its keys, run ${RESHARD}`,
    };
  }
  if (kind === 'moved') {
    return {
      cause: `the pin of ${held} hides keys on ${pin.shard}, as if it had been moved from there`,
      fix: `change the pin to the line below; then, to move it with its keys, run ${RESHARD}`,
    };
  }
  return {
    cause: `the keys of ${held} are gathered on ${pin.shard}, as if a pin had been removed`,
    fix: `add this pin to the file; then, if the keys should be spread, run ${RESHARD}`,
  };
}

export function pinChangeFinding(change: PinChange): Finding {
  const { kind, pin, keys } = change;
  const strays = keys.filter(({ isStray }) => isStray);
  const { cause, fix } = adviceFor(change);
  const elsewhere = kind === 'added' ? 0 : keys.filter(({ shard }) => shard !== pin.shard).length;
  const caveat =
    kind === 'added' || elsewhere > 0
      ? '; keys that were written since the change would be hidden in turn, so copy out any that matter first'
      : '';
  return {
    code: 'misplaced-keys',
    severity: 'serious',
    shards: [...new Set(strays.map(({ shard }) => shard))],
    message: `${cause}; ${count(strays.length)} of its ${count(keys.length, 'sampled key')} would not be found: ${describeStray(strays[0]!)}`,
    fix: fix + caveat,
    lines: pinLines(pin),
  };
}

/** A listener's or a user's database must exist on every shard, unless it is pinned. */
export function* databaseFindings(
  { shard: { member }, master, replicas }: ShardFacts,
  pins: readonly Pin[],
  { listeners, auth }: Settings,
): Generator<ShardFinding> {
  const pinnedHere = pins.filter(({ shard }) => shard === member.name).map(({ db }) => db);
  const spread = [...listeners, ...auth.users]
    .map(({ db }) => db)
    .filter((db) => member.weight > 0 && !pins.some((pin) => pin.db === db));
  for (const db of new Set([...pinnedHere, ...spread])) {
    if (db === undefined) continue;
    const lacking = [master, ...replicas].filter(({ config }) => Number(config.databases) <= db);
    if (lacking.length === 0) continue;
    const use = pinnedHere.includes(db) ? 'is pinned' : "is a listener's or a user's";
    const limit = Math.min(...lacking.map(({ config }) => Number(config.databases)));
    yield {
      code: 'no-such-database',
      severity: 'serious',
      message: `database ${db} ${use}, but does not exist on ${abridged(namesOf(lacking))}`,
      fix: `use a database below ${limit}, or restart those nodes with databases ${db + 1} in redis.conf`,
    };
  }
}
