// What `keelway doctor` reports, and how it reads on a terminal. No I/O.

import { count } from '../../io/format-text.js';
import { inert } from '../status/terminal.js';

/** `serious`: data is out of reach or being split now, or a master that fails would not be replaced. */
export const SEVERITIES = ['serious', 'warning', 'note'] as const;
export type Severity = (typeof SEVERITIES)[number];

export interface Finding {
  /** Stable, for scripts: docs/doctor.md lists them. */
  readonly code: string;
  readonly severity: Severity;
  /** Empty for a finding on the whole fleet. */
  readonly shards: readonly string[];
  readonly message: string;
  readonly fix: string;
}

/** A finding on one shard, which the caller names. */
export type ShardFinding = Omit<Finding, 'shards'>;

export interface Diagnosis {
  /** There is no serious finding. */
  readonly ok: boolean;
  readonly sampledKeys: number;
  readonly findings: readonly Finding[];
}

const SHOWN_NAMES = 8;

export function abridged(names: readonly string[]): string {
  const rest = names.length - SHOWN_NAMES;
  return `${names.slice(0, SHOWN_NAMES).join(', ')}${rest > 0 ? ` and ${rest} more` : ''}`;
}

/** The worst first. What is the same on many shards is said once. */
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
  const lines = findings.flatMap(({ code, severity, shards, message, fix }) => [
    `${severity}: ${message} [${code}]`,
    ...(shards.length === 0 ? [] : [`  on:  ${abridged(shards)}`]),
    `  fix: ${fix}`,
    '',
  ]);
  const totals = [
    tally('serious', 'serious finding'),
    tally('warning', 'warning'),
    tally('note', 'note'),
  ];
  const sampled = sampledKeys === 0 ? '' : `; sampled ${count(sampledKeys, 'key')}`;
  return [...lines, `${totals.join(', ')}${sampled}`].map(inert).join('\n');
}
