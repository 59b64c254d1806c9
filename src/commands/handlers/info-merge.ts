// Merges several masters' INFO replies into what reads as one server's. It does no I/O.

export type Section = Map<string, string>;
export type Sections = Map<string, Section>;

export function parseInfo(text: string): Sections {
  const sections: Sections = new Map();
  let section: Section = new Map();
  for (const line of text.split('\r\n')) {
    const colon = line.indexOf(':');
    if (line.startsWith('# ')) sections.set(line.slice(2), (section = new Map<string, string>()));
    else if (colon > 0) section.set(line.slice(0, colon), line.slice(colon + 1));
  }
  return sections;
}

export function formatInfo(sections: Sections): string {
  const lines = (section: Section): string =>
    [...section].map(([name, value]) => `${name}:${value}\r\n`).join('');
  return [...sections].map(([title, section]) => `# ${title}\r\n${lines(section)}`).join('\r\n');
}

const NUMBER = /^-?\d+(\.\d+)?%?$/;
const AVERAGED = /_ratio$|_perc|^avg_|_per_call$|^p\d/;
/**
 * These fields are flags, times, limits and counts of what every master has a copy of, so the merged
 * value is the highest and not the sum.
 */
const HIGHEST =
  /_in_progress$|_enabled$|_scheduled$|_time(_sec)?$|_running$|^latest_|_max_|^maxclients$|^total_system|^tracking_total_prefixes$/;

function combineNumbers(name: string, texts: readonly string[]): string {
  const values = texts.map(parseFloat);
  let value = values.reduce((total, it) => total + it, 0);
  if (AVERAGED.test(name)) value /= values.length;
  else if (HIGHEST.test(name)) value = Math.max(...values);
  else if (name === 'maxmemory' && values.includes(0)) value = 0;
  const [, decimals = '', unit] = /^-?\d+(?:\.(\d+))?(%?)$/.exec(texts[0]!)!;
  return value.toFixed(decimals.length) + unit!;
}

function combine(name: string, texts: readonly string[]): string {
  if (texts.every((text) => NUMBER.test(text))) return combineNumbers(name, texts);
  if (name.endsWith('_status')) return texts.find((text) => text !== 'ok') ?? 'ok';
  if (!texts.every((text) => /^[\w.]+=/.test(text))) return texts[0]!;
  const records = texts.map(
    (it) => new Map(it.split(',').map((pair) => pair.split('=', 2) as [string, string])),
  );
  return [...combineFields(records)].map((pair) => pair.join('=')).join(',');
}

function combineFields(records: readonly Section[]): Section {
  const names = new Set(records.flatMap((record) => [...record.keys()]));
  return new Map(
    [...names].map((name) => [
      name,
      combine(
        name,
        records.flatMap((it) => it.get(name) ?? []),
      ),
    ]),
  );
}

function humanBytes(bytes: number): string {
  const power = Math.min(Math.floor(Math.log2(Math.max(bytes, 1)) / 10), 5);
  return power === 0 ? `${bytes}B` : `${(bytes / 1024 ** power).toFixed(2)}${'BKMGTP'[power]!}`;
}

export function mergeInfo(reports: readonly Sections[]): Sections {
  const merged: Sections = new Map();
  for (const [title, first] of reports[0] ?? []) {
    const isSummed = title !== 'Server' && title !== 'Modules' && reports.length > 1;
    const section = isSummed ? combineFields(reports.flatMap((it) => it.get(title) ?? [])) : first;
    for (const name of isSummed ? section.keys() : []) {
      const bytes = name.endsWith('_human') ? section.get(name.slice(0, -6)) : undefined;
      if (bytes !== undefined) section.set(name, humanBytes(Number(bytes)));
    }
    merged.set(title, section);
  }
  return merged;
}
