// docs/doctor.md lists every finding. The source has no list of them, so this test reads the codes
// from the places that create findings.

import { readdirSync, readFileSync } from 'node:fs';
import { expect, it } from 'vitest';

const SOURCE = new URL('../../src/operations/doctor/', import.meta.url);

/** The codes that the source builds from a template, by the template's fixed start. */
const TEMPLATES: Readonly<Record<string, readonly string[]>> = {
  'sentinel-': ['sentinel-denied', 'sentinel-unaware', 'sentinel-unreachable'],
};

function codesIn(source: string): string[] {
  return [...source.matchAll(/\bcode: ([^,;\n]+)/g)].flatMap(([, expression]) => {
    const start = /^`([^$]*)\$/.exec(expression!)?.[1];
    if (start !== undefined) return TEMPLATES[start] ?? expression!;
    return [...expression!.matchAll(/'([a-z-]+)'/g)].map(([, code]) => code!);
  });
}

it("lists all of doctor's findings, and no others", () => {
  const reported = readdirSync(SOURCE, { recursive: true, encoding: 'utf8' })
    .filter((file) => file.endsWith('.ts'))
    .flatMap((file) => codesIn(readFileSync(new URL(file, SOURCE), 'utf8')));
  const page = readFileSync(new URL('../../docs/doctor.md', import.meta.url), 'utf8');
  const section = /^## Findings$(.*?)^## /ms.exec(page)![1]!;
  const firstCells = section.match(/^\| `[^|]+/gm)!.join();
  expect(firstCells.match(/[a-z-]+/g)!.sort()).toEqual([...new Set(reported)].sort());
});
