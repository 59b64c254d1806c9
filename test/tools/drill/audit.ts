// Compares the writers' histories with the lists that the final masters hold. It does no I/O.

import { CLOSED } from './writer-history.js';
import type { Check, History, Write } from './writer-history.js';

/** Each entry describes one write or read. */
export interface Findings {
  /** These writes were acknowledged, and are absent. */
  readonly lost: string[];
  readonly doubled: string[];
  /** These writes stand before a write that the same client sent earlier. */
  readonly reordered: string[];
  /** These writes ran, although their error said that they had not. */
  readonly ranRefused: string[];
  /** These writes were acknowledged with a length that is not their place in the list. */
  readonly wrongReplies: string[];
  /**
   * These reads missed an acknowledged write that survived, or saw one that their client sent
   * later.
   */
  readonly stale: string[];
}

/** This maps each token of one list to its positions, counted from 1. */
type Places = ReadonlyMap<string, readonly number[]>;

export function audit(
  histories: readonly History[],
  lists: ReadonlyMap<string, readonly string[]>,
): Findings {
  const findings: Findings = {
    lost: [],
    doubled: [],
    reordered: [],
    ranRefused: [],
    wrongReplies: [],
    stale: [],
  };
  for (const [key, list] of lists) {
    const places = placesIn(list);
    for (const history of histories) {
      const steps = history.filter((step) => step.key === key);
      auditWrites(steps, places, findings);
      auditChecks(steps, places, findings);
    }
  }
  return findings;
}

function placesIn(list: readonly string[]): Places {
  const places = new Map<string, number[]>();
  list.forEach((token, index) => places.set(token, [...(places.get(token) ?? []), index + 1]));
  return places;
}

function auditWrites(steps: History, places: Places, findings: Findings): void {
  let previous = { token: '', place: 0 };
  for (const step of steps) {
    if (step.kind !== 'write') continue;
    const { token, result } = step;
    const found = places.get(token) ?? [];
    const [place] = found;
    if (place === undefined) {
      if (typeof result === 'number') findings.lost.push(describe(step));
      continue;
    }
    const at = `${describe(step)} is at ${found.join(' and ')}`;
    if (found.length > 1) findings.doubled.push(at);
    if (place < previous.place) findings.reordered.push(`${at}, before ${previous.token}`);
    if (typeof result === 'number') {
      if (!found.includes(result)) findings.wrongReplies.push(at);
    } else if (result !== 'INDOUBT' && result !== CLOSED) {
      findings.ranRefused.push(at);
    }
    previous = { token, place };
  }
}

function auditChecks(steps: History, places: Places, findings: Findings): void {
  const turns = new Map<string, number>();
  steps.forEach((step, turn) => step.kind === 'write' && turns.set(step.token, turn));
  /**
   * This is the latest acknowledged write that survived. No read has to show one that replication
   * lost.
   */
  let owed: string | null = null;

  function faultOf({ seen }: Check, turn: number): string | null {
    const ownTurn = seen === null ? undefined : turns.get(seen);
    if (ownTurn !== undefined && ownTurn > turn) return 'which was sent after the read';
    if (owed === null) return null;
    if (seen === null) return `after ${owed}`;
    // Another writer's token that was lost has no position to compare.
    const isOlder =
      ownTurn === undefined
        ? (places.get(seen)?.at(-1) ?? Infinity) < places.get(owed)![0]!
        : ownTurn < turns.get(owed)!;
    return isOlder ? `after ${owed}` : null;
  }

  steps.forEach((step, turn) => {
    if (step.kind === 'check') {
      const fault = faultOf(step, turn);
      if (fault !== null) findings.stale.push(`${step.key} showed ${step.seen}, ${fault}`);
    } else if (typeof step.result === 'number' && places.has(step.token)) {
      owed = step.token;
    }
  });
}

function describe({ key, token, result }: Write): string {
  return `${token} in ${key} (reply ${result})`;
}
