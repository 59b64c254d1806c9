// Turns the results of the rights check into findings, each with the ACL SETUSER that fixes it.
// No I/O.

import { formatAddress } from '../../io/address.js';
import type { Section } from '../../topology/control-connection.js';
import { abridged, type Finding } from './finding.js';
import type { RightsResult } from './rights-check.js';
import type { Right } from './required-rights.js';

/**
 * Redis refuses a pattern for a user who has all keys or all channels, so a fix leaves out a pattern
 * that another command has shown the user to have.
 */
function hasScope(right: Right, { needs, denied, untried }: RightsResult): boolean {
  if (denied.get(right) === 'scope') return false;
  return needs
    .flatMap(({ rights }) => rights)
    .some((it) => it.scope === right.scope && !denied.has(it) && !untried.includes(it));
}

function rulesOf(rights: readonly Right[], trial: RightsResult): string[] {
  return rights.flatMap((it) =>
    it.scope === undefined || hasScope(it, trial) ? [it.rule] : [it.rule, it.scope],
  );
}

function joined(rules: readonly string[]): string {
  return [...new Set(rules)].join(' ');
}

function missingRights(trials: readonly RightsResult[], section: Section, user: string): Finding[] {
  const lacks = trials.flatMap((trial) =>
    trial.needs
      .map(({ rights, ...need }) => {
        const denied = rights.filter((it) => trial.denied.has(it));
        return { ...need, trial, rules: joined(rulesOf(denied, trial)) };
      })
      .filter(({ rules }) => rules !== ''),
  );
  const distinct = new Map(lacks.map((it) => [`${it.loss} ${it.rules}`, it]));
  return [...distinct.values()].map(({ severity, loss, rules }): Finding => {
    const where = lacks
      .filter((it) => it.loss === loss && it.rules === rules)
      .map((it) => it.trial);
    const servers = abridged(where.map(({ address }) => formatAddress(address)));
    return {
      code: 'missing-rights',
      severity,
      shards: [...new Set(where.flatMap(({ shard }) => shard ?? []))],
      message: `the ${section} user lacks rights on ${servers}, so ${loss}`,
      fix: `on each, run ACL SETUSER ${user} ${rules}`,
    };
  });
}

function* untriedRights(
  trials: readonly RightsResult[],
  section: Section,
  user: string,
): Generator<Finding> {
  const rules = trials.flatMap((trial) => {
    const requested = trial.needs.flatMap(({ rights, isRequested }) => (isRequested ? rights : []));
    const reported = trial.untried.filter((it) => it.trial === 'queue' || requested.includes(it));
    return rulesOf(reported, trial);
  });
  if (rules.length === 0) return;
  // A sentinel has no transactions.
  const grant = section === 'sentinel' ? '+acl|dryrun on every sentinel' : '+multi on every node';
  yield {
    code: 'untried-rights',
    severity: 'note',
    shards: [],
    message: `these rights could not be tried safely: ${joined(rules)}`,
    fix: `run ACL SETUSER ${user} ${grant}, and keelway doctor again`,
  };
}

export function rightsFindings(
  trials: readonly RightsResult[],
  section: Section,
  user: string,
): Finding[] {
  return [...missingRights(trials, section, user), ...untriedRights(trials, section, user)];
}
