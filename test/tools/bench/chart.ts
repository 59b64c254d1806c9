// Draws the ratios to twemproxy as bars, on a background of its own so that it reads in any theme.

import { ratio, type Result } from './report.js';
import { describeWorkload } from './workloads.js';

const [LEFT, UNIT, TOP, ROW, WIDTH] = [330, 150, 54, 40, 860];
const BARS = [
  { metric: 'throughput', name: 'Throughput', colour: '#1f62c9' },
  { metric: 'perCpuSecond', name: 'Commands per CPU second', colour: '#e08a1e' },
] as const;

const text = (x: number, y: number, words: string, anchor = 'start'): string =>
  `<text x="${x}" y="${y}" text-anchor="${anchor}">${words}</text>`;
const bar = (x: number, y: number, width: number, colour: string): string =>
  `<rect x="${x}" y="${y}" width="${width}" height="13" fill="${colour}"/>`;

export function chartOf(all: readonly Result[]): string {
  const results = all.filter(({ workload }) => workload.target);
  const bottom = TOP + ROW * results.length;
  const rows = results.flatMap((result, row) => [
    text(
      LEFT - 10,
      TOP + ROW * row + 18,
      describeWorkload(result.workload).replace(', SET then GET', ''),
      'end',
    ),
    ...BARS.flatMap(({ metric, colour }, n) => {
      const value = ratio(result, 'twemproxy', metric) ?? 0;
      const [y, width] = [TOP + ROW * row + 15 * n, Math.round(UNIT * value)];
      return [
        bar(LEFT, y, width, colour),
        text(LEFT + Math.max(width, UNIT) + 6, y + 11, value.toFixed(2)),
      ];
    }),
  ]);
  const legend = BARS.flatMap(({ name, colour }, n) => [
    bar(LEFT + 130 * n, 18, 13, colour),
    text(LEFT + 130 * n + 19, 29, name),
  ]);
  return [
    `<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 ${WIDTH} ${bottom + 24}" font-family="sans-serif" font-size="13" fill="#1b2330">`,
    `<rect width="100%" height="100%" fill="#fff"/>`,
    text(LEFT - 10, 29, 'Keelway ÷ twemproxy', 'end'),
    ...legend,
    ...rows,
    `<path d="M${LEFT + UNIT} ${TOP - 8}V${bottom - 4}" stroke="#1b2330" stroke-dasharray="3 3"/>`,
    text(LEFT + UNIT, bottom + 12, 'twemproxy', 'middle'),
    '</svg>\n',
  ].join('\n');
}
