// Says which of Keelway's promises a run broke. It does no I/O.

import { codeOf } from './outcome.js';
import type { Outcome } from './outcome.js';
import type { AllowedCost } from './scenarios.js';

const PROMISED_CODES = ['INDOUBT', 'MASTERDOWN'];

/** Returns one line for each broken promise, with an example. */
export function brokenPromises(
  outcome: Outcome,
  mayCost: AllowedCost,
  ack: 'master' | 'replica',
): string[] {
  const { findings, writeErrors, overtakenReads, failure } = outcome;
  const mayFail = mayCost !== 'nothing';
  const forbidden = {
    'doubled writes': findings.doubled,
    'reordered writes': findings.reordered,
    'writes that ran despite a refusal': findings.ranRefused,
    'wrong replies': findings.wrongReplies,
    'stale reads': findings.stale,
    'lost writes': mayLose(outcome, mayCost, ack) ? [] : findings.lost,
    'keys lost or out of place': mayCost === 'all data' ? [] : outcome.misplacedKeys,
    'read errors': outcome.readErrors,
    'write errors': writeErrors.filter(
      (text) => !mayFail || !PROMISED_CODES.includes(codeOf(text)),
    ),
  };
  return [
    ...(failure === null ? [] : [failure]),
    ...Object.entries(forbidden)
      .filter(([, cases]) => cases.length > 0)
      .map(([what, cases]) => `${what}: ${cases.length}, such as ${cases[0]}`),
    ...(overtakenReads > 0 && !mayFail ? [`overtaken reads: ${overtakenReads}`] : []),
  ];
}

function mayLose({ counted }: Outcome, mayCost: AllowedCost, ack: 'master' | 'replica'): boolean {
  if (mayCost === 'all data') return true;
  if (mayCost === 'nothing' || ack === 'replica') return false;
  // Sentinel's links are killed with the rest, and it may take that for a dead master.
  return mayCost === 'unreplicated writes' || counted.failovers > 0;
}
