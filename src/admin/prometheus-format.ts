// Writes Prometheus's text format. The usual client library is not used, because it cannot export a
// histogram whose buckets are counted elsewhere.

import { BUCKET_BOUNDS_MICROS, type Histogram } from '../stats/histogram.js';

export type Labels = Readonly<Record<string, string>>;
export type Sample<T> = readonly [labels: Labels, value: T];

export type MetricFamily = { readonly name: string; readonly help: string } & (
  | { readonly type: 'counter' | 'gauge'; readonly samples: readonly Sample<number>[] }
  | { readonly type: 'histogram'; readonly samples: readonly Sample<Histogram>[] }
);

function line(name: string, labels: Labels, value: number): string {
  const escape = (text: string): string => text.replace(/["\\]/g, '\\$&').replaceAll('\n', '\\n');
  const pairs = Object.entries(labels).map(([label, text]) => `${label}="${escape(text)}"`);
  return `${name}${pairs.length > 0 ? `{${pairs.join()}}` : ''} ${value}\n`;
}

function histogramLines(name: string, [labels, { counts, sumMicros }]: Sample<Histogram>): string {
  let count = 0;
  const buckets = Array.from(counts, (own, n) => {
    const le = n < BUCKET_BOUNDS_MICROS.length ? String(BUCKET_BOUNDS_MICROS[n]! / 1e6) : '+Inf';
    return line(`${name}_bucket`, { ...labels, le }, (count += own));
  });
  return (
    buckets.join('') +
    line(`${name}_sum`, labels, sumMicros / 1e6) +
    line(`${name}_count`, labels, count)
  );
}

export function formatFamily(family: MetricFamily): string {
  const { name, help, type } = family;
  const lines =
    family.type === 'histogram'
      ? family.samples.map((sample) => histogramLines(name, sample))
      : family.samples.map(([labels, value]) => line(name, labels, value));
  return `# HELP ${name} ${help}\n# TYPE ${name} ${type}\n${lines.join('')}`;
}
