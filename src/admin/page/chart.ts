// Draws a line chart of the last few minutes, and shades the periods in which a shard's commands
// were held.

import { byId, element, fill, svgElement } from './dom.js';
import type { Point, Snapshot } from './snapshot.js';
import { timeOfDay } from './units.js';

export interface Series {
  readonly name: string;
  readonly colour: string;
  readonly read: (point: Point) => number | null;
}

/** A vertical axis. `heightOf` maps a value to a height from 0 to 1. */
export interface Scale {
  readonly ticks: readonly number[];
  readonly heightOf: (value: number) => number;
}

const HEIGHT = 160;
const MARGIN = { left: 48, right: 6, top: 8, bottom: 20 };
const CARD_PADDING = 26;
const SHORTEST_SPAN_MS = 30_000;

export function linear(values: readonly number[]): Scale {
  const highest = Math.max(...values, 2);
  const unit = 10 ** Math.floor(Math.log10(highest));
  const top = unit * [1, 2, 4, 6, 8, 10].find((it) => it * unit >= highest)!;
  return { ticks: [0, top / 2, top], heightOf: (value) => value / top };
}

/** Latency needs this scale, because a failover takes ten thousand times as long as a GET. */
export function logarithmic(values: readonly number[]): Scale {
  const low = Math.max(Math.floor(Math.log10(Math.min(...values, 0.1))), -2);
  const high = Math.ceil(Math.log10(Math.max(...values, 10)));
  return {
    ticks: Array.from({ length: high - low + 1 }, (_, n) => 10 ** (low + n)),
    heightOf: (value) => Math.max(Math.log10(value) - low, 0) / (high - low),
  };
}

export function drawChart(
  id: string,
  { at: end, points, events, shards }: Snapshot,
  series: readonly Series[],
  scaleFor: (values: readonly number[]) => Scale,
  format: (value: number) => string,
): void {
  const width = byId(id).offsetWidth - CARD_PADDING;
  const [right, bottom] = [width - MARGIN.right, HEIGHT - MARGIN.bottom];
  const start = Math.min(points[0]?.at ?? end, end - SHORTEST_SPAN_MS);
  const scale = scaleFor(series.flatMap(({ read }) => points.flatMap((it) => read(it) ?? [])));
  const x = (at: number): number =>
    MARGIN.left + ((right - MARGIN.left) * Math.max(at - start, 0)) / (end - start);
  const y = (value: number): number => bottom - (bottom - MARGIN.top) * scale.heightOf(value);

  const holds = [
    ...events.map(
      ({ endedAt, heldMs, waitedMs }) => [endedAt - Math.max(heldMs, waitedMs), endedAt] as const,
    ),
    ...shards.filter(({ heldMs }) => heldMs > 0).map(({ heldMs }) => [end - heldMs, end] as const),
  ].filter(([, to]) => to > start);
  const bands = holds.map(([from, to]) =>
    svgElement('rect', {
      x: x(from),
      width: Math.max(x(to) - x(from), 2),
      y: MARGIN.top,
      height: bottom - MARGIN.top,
    }),
  );
  const grid = scale.ticks.flatMap((tick) => [
    svgElement('line', { x1: MARGIN.left, x2: right, y1: y(tick), y2: y(tick) }),
    svgElement('text', { x: MARGIN.left - 6, y: y(tick) + 4, 'text-anchor': 'end' }, format(tick)),
  ]);
  const times = ['start', 'middle', 'end'].map((anchor, n) => {
    const at = start + ((end - start) * n) / 2;
    return svgElement('text', { x: x(at), y: HEIGHT - 4, 'text-anchor': anchor }, timeOfDay(at));
  });
  const lines = series.toReversed().flatMap(({ colour, read }) => {
    const has = (n: number): boolean => n in points && read(points[n]!) !== null;
    const steps = points.map((point, n) => {
      const value = read(point);
      if (value === null) return '';
      const place = `${x(point.at).toFixed(1)} ${y(value).toFixed(1)}`;
      // A point without neighbours is drawn as a line of no length, which shows as a dot.
      return has(n - 1) ? `L${place}` : `M${place}h0`;
    });
    const dots = steps.filter((_, n) => !has(n - 1) && !has(n + 1));
    return [
      svgElement('path', { class: colour, d: steps.join('') }),
      svgElement('path', { class: `${colour} dots`, d: dots.join('') }),
    ];
  });
  const legend = series.map(({ name, colour, read }) => {
    const latest = points.length === 0 ? null : read(points.at(-1)!);
    return element('span', colour, latest === null ? name : `${name} ${format(latest)}`);
  });
  const label = `${series.map(({ name }) => name).join(', ')} over the last ${Math.round((end - start) / 1000)} seconds`;
  fill(
    id,
    svgElement(
      'svg',
      { viewBox: `0 0 ${width} ${HEIGHT}`, role: 'img', 'aria-label': label },
      ...bands,
      ...grid,
      ...times,
      ...lines,
    ),
    element('figcaption', '', ...legend),
  );
}
