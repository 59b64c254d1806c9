// This is the page's entry point. It fetches a snapshot from the proxy each second, and draws it.

import { drawChart, linear, logarithmic, type Series } from './chart.js';
import { element, fill, fillWithoutPausing } from './dom.js';
import { drawEvents, drawKeys, drawReshard } from './lists.js';
import { drawRefusals } from './refusals.js';
import { drawShards, drawSummary } from './shards.js';
import { drawSlowCommands } from './slow-commands.js';
import type { Snapshot } from './snapshot.js';
import { amount, bytes, millis, percent, timeOfDay, whole } from './units.js';

const REFRESH_MS = 1000;
const MAX_WAIT_MS = 3000;
const STALE_AFTER_MS = 5000;

const RATES: readonly Series[] = [
  { name: 'commands', colour: 'first', read: ({ rate }) => rate },
  { name: 'errors', colour: 'bad', read: ({ errorRate }) => errorRate },
];
const LATENCIES: readonly Series[] = [
  { name: 'p50', colour: 'first', read: ({ p50Ms }) => p50Ms },
  { name: 'p99', colour: 'second', read: ({ p99Ms }) => p99Ms },
  { name: 'slowest', colour: 'faint', read: ({ maxMs }) => maxMs },
];

let shown: Snapshot | null = null;
/** When `shown` arrived, by the browser's clock, or null while the page is marked as stale. */
let liveAt: number | null = null;

function drawFigures({ points, clients, cache }: Snapshot): void {
  const point = points.at(-1);
  const figures = {
    'Commands/s': amount(point?.rate ?? 0),
    'Errors/s': amount(point?.errorRate ?? 0),
    p50: millis(point?.p50Ms ?? null),
    p99: millis(point?.p99Ms ?? null),
    'Replica reads': percent(point?.replicaShare ?? null),
    Clients: whole(clients),
    ...(cache && {
      'Cache hits': percent(
        cache.hits + cache.misses === 0 ? null : cache.hits / (cache.hits + cache.misses),
      ),
      Invalidations: whole(cache.invalidations),
      Cached: bytes(cache.bytes),
    }),
  };
  const tile = ([name, value]: [string, string]): HTMLElement =>
    element('div', 'card', element('dt', '', name), element('dd', '', value));
  fill('figures', ...Object.entries(figures).map(tile));
}

function drawCharts(snapshot: Snapshot): void {
  drawChart('rate', snapshot, RATES, linear, amount);
  drawChart('latency', snapshot, LATENCIES, logarithmic, millis);
}

function drawStale(lead: string, cause: string, title: string): void {
  const since = shown === null ? '' : ` What follows is from ${timeOfDay(shown.at)}.`;
  fillWithoutPausing(
    'summary',
    element('p', 'bad', element('span', 'state', lead), `: ${cause}.${since}`),
  );
  document.body.classList.add('is-stale');
  document.title = `(${title}) Keelway`;
  liveAt = null;
}

/** A browser stops the page's timers while its tab is hidden or the computer sleeps. */
function checkAge(): void {
  if (liveAt !== null && Date.now() - liveAt > STALE_AFTER_MS)
    drawStale('The page is out of date', 'the browser had suspended it', 'out of date');
}

async function refresh(): Promise<void> {
  checkAge();
  try {
    // The page's own URL may hold credentials, which `fetch` refuses, so they are left out here.
    const url = new URL('snapshot.json', location.origin + location.pathname);
    const response = await fetch(url, { signal: AbortSignal.timeout(MAX_WAIT_MS) });
    if (!response.ok) throw new Error(`HTTP ${response.status}`);
    const snapshot = (shown = (await response.json()) as Snapshot);
    fillWithoutPausing(
      'about',
      `${snapshot.host} · ${snapshot.placement} · version ${snapshot.version}`,
    );
    const drawers = [
      drawSummary,
      drawReshard,
      drawFigures,
      drawShards,
      drawCharts,
      drawEvents,
      drawSlowCommands,
      drawRefusals,
      drawKeys,
    ];
    for (const draw of drawers) draw(snapshot);
    document.body.classList.remove('is-stale');
    liveAt = Date.now();
  } catch (error) {
    drawStale('The proxy does not answer', (error as Error).message, 'no answer');
  }
  setTimeout(() => void refresh(), REFRESH_MS);
}

addEventListener('resize', () => shown && drawCharts(shown));
document.addEventListener('visibilitychange', checkAge);
void refresh();
