// Defines the findings that `keelway doctor` reports, and formats them for a terminal. No I/O.

import { count } from '../../io/format-text.js';
import { escapeForTerminal } from '../status/terminal-escape.js';

/**
 * A finding is `serious` if data is out of reach or being split now, or if a master that fails
 * would not be replaced.
 */
export const SEVERITIES = ['serious', 'warning', 'note'] as const;
export type Severity = (typeof SEVERITIES)[number];

export interface Finding {
  /** Scripts rely on the code, so it must not change. docs/doctor.md lists every code. */
  readonly code: string;
  readonly severity: Severity;
  /** The list is empty for a finding that concerns the whole fleet. */
  readonly shards: readonly string[];
  readonly message: string;
  readonly fix: string;
  /** The lines of a config file that the fix speaks of. */
  readonly lines?: readonly string[];
}

/** A check of one shard returns these, and its caller adds the shard's name. */
export type ShardFinding = Omit<Finding, 'shards'>;

export interface Diagnosis {
  /** This is true if no finding is serious. */
  readonly ok: boolean;
  readonly sampledKeys: number;
  readonly findings: readonly Finding[];
}

const SHOWN_NAMES = 8;

export function abridged(names: readonly string[]): string {
  const rest = names.length - SHOWN_NAMES;
  return `${names.slice(0, SHOWN_NAMES).join(', ')}${rest > 0 ? ` and ${rest} more` : ''}`;
}

/** Sorts the findings by severity, and merges those that differ only in their shards. */
export function diagnosisOf(all: readonly Finding[], sampledKeys: number): Diagnosis {
  const merged = new Map<string, Finding>();
  for (const finding of all) {
    const key = JSON.stringify({ ...finding, shards: [] });
    const shards = new Set([...(merged.get(key)?.shards ?? []), ...finding.shards]);
    merged.set(key, { ...finding, shards: [...shards] });
  }
  const findings = [...merged.values()].sort(
    (a, b) => SEVERITIES.indexOf(a.severity) - SEVERITIES.indexOf(b.severity),
  );
  return { ok: findings[0]?.severity !== 'serious', sampledKeys, findings };
}

export function formatDiagnosis({ findings, sampledKeys }: Diagnosis): string {
  const tally = (severity: Severity, noun: string): string =>
    count(findings.filter((it) => it.severity === severity).length, noun);
  const report = findings.flatMap(({ code, severity, shards, message, fix, lines = [] }) => [
    `${severity}: ${message} [${code}]`,
    ...(shards.length === 0 ? [] : [`  on:  ${abridged(shards)}`]),
    `  fix: ${fix}`,
    ...lines.map((line) => `       ${line}`),
    '',
  ]);
  const totals = [
    tally('serious', 'serious finding'),
    tally('warning', 'warning'),
    tally('note', 'note'),
  ];
  const sampled = `; sampled ${sampledKeys === 0 ? 'no keys' : count(sampledKeys, 'key')}`;
  return [...report, `${totals.join(', ')}${sampled}`].map(escapeForTerminal).join('\n');
}
