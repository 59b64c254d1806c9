// Makes keys that exercise a placement rule: ordinary ones, binary ones, and every shape of hash
// tag.

import { createHash } from 'node:crypto';

const TAG_EDGES = [
  '{',
  '}',
  '{}',
  '}{',
  '{a',
  'a}',
  '{a}',
  '{{a}}',
  '{}{a}',
  '}{a}',
  '{a}{b}',
  '{é}',
];

/** The keys are distinct, and the same on every run. */
export function sampleKeys(count: number): Buffer[] {
  const keys = ['', '\0', '\r\n', 'x'.repeat(5000), ...TAG_EDGES].map((text) => Buffer.from(text));
  for (let n = 0; keys.length < count; n++) {
    const edge = TAG_EDGES[n % TAG_EDGES.length];
    const texts = [`user:${n}`, `订单:${n}:é`, `cart:{${n}}:items`, `${n}${edge}:${n}`];
    const binary = createHash('sha256').update(String(n)).digest();
    keys.push(...texts.map((text) => Buffer.from(text)), binary.subarray(0, 6 + (n % 26)));
  }
  return keys.slice(0, count);
}
