// Checks the Grafana dashboard and the Prometheus alerts against a proxy's metrics and promtool.

import { spawnSync } from 'node:child_process';
import { describe, expect, it } from 'vitest';
import { formatAddress } from '../../src/io/address.js';
import { scratchFile } from '../support/scratch-file.js';
import { testFleet, testProxy } from '../support/proxy.js';
import { ALERT_CASES } from './alert-cases.js';
import { ALERTS_FILE, DASHBOARD, pathOf, RULES } from './files.js';

/** Prometheus adds these labels to everything that it scrapes. */
const TARGET_LABELS = ['job', 'instance'];
const LABEL_USES = [
  /(\w+)(?:=~?|!=|!~)"/g,
  /\b(?:by|on|without|ignoring) \((.*?)\)/g,
  /\{\{ ?(?:\$labels\.)?(\w+) ?\}\}/g,
  /^label_values\(.*, (\w+)\)/g,
];

const targets = DASHBOARD.panels.flatMap(({ targets }) => targets);
/** This lists each query, with the text that shows its labels. */
const QUERIES = [
  ...RULES.map(({ expr, annotations }) => [expr, ...Object.values(annotations)].join(' ')),
  ...targets.map(({ expr, legendFormat = '' }) => `${expr} ${legendFormat}`),
  ...DASHBOARD.templating.list.filter(({ type }) => type === 'query').map(({ query }) => query),
];

/** Returns the metrics, labels and exact label values in `query` that no sample has. */
function missingFrom(samples: string[], query: string) {
  const labels = LABEL_USES.flatMap((use) => [...query.matchAll(use)])
    .flatMap(([, names]) => names!.split(', '))
    .filter((label) => !TARGET_LABELS.includes(label))
    .map((label) => `${label}="`);
  return [...query.matchAll(/(keelway_\w+)(\{.*?\})?/g)].flatMap(([, name, matchers = '']) => {
    const own = samples.filter((line) => line.split(/[{ ]/, 1)[0] === name);
    if (own.length === 0) return [name];
    return [...labels, ...(matchers.match(/\w+="[^$"]+"/g) ?? [])]
      .filter((text) => !own.some((line) => line.includes(`{${text}`) || line.includes(`,${text}`)))
      .map((text) => `${name} ${text}`);
  });
}

function promtool(...args: string[]) {
  const { status, stdout, stderr, error } = spawnSync('promtool', args, { encoding: 'utf8' });
  return status === 0 ? 'passed' : (error?.message ?? stdout + stderr);
}

describe('the dashboard and the alerts', () => {
  it('name only metrics and labels that a running proxy has', async () => {
    const proxy = await testProxy(await testFleet({ sentinels: 1 }), { admin: '127.0.0.1:0' });
    await (await proxy.connect()).pipeline([['SET', 'key', '1'], ['NO-SUCH-COMMAND']]);
    const missing = async (queries: string[]) => {
      const response = await fetch(`http://${formatAddress(proxy.adminAddress)}/metrics`);
      const samples = (await response.text()).split('\n');
      return queries.flatMap((query) => missingFrom(samples, query));
    };
    await expect.poll(() => missing(QUERIES)).toEqual([]);
    expect(
      await missing([
        'keelway_nil',
        'sum by (shard) (keelway_ready)',
        'keelway_reads_total{node="x"}',
      ]),
    ).toHaveLength(3);
  });
});

describe.skipIf(!process.env.CI && promtool('--version') !== 'passed')('promtool', () => {
  it('accepts the alerts', () => {
    expect(promtool('check', 'rules', pathOf(ALERTS_FILE))).toBe('passed');
  });

  it("accepts the dashboard's queries", () => {
    const rules = targets.map(({ expr }, n) => ({
      record: `target:${n}`,
      expr: expr.replace(/\$__\w+/g, '5m'),
    }));
    const file = scratchFile(JSON.stringify({ groups: [{ name: 'dashboard', rules }] }));
    expect(promtool('check', 'rules', file)).toBe('passed');
  });

  it('fires each alert on its fault, and not without it', () => {
    expect(Object.keys(ALERT_CASES)).toEqual(RULES.map(({ alert }) => alert));
    const target = 'job="keelway",instance="a:9380"';
    const tests = Object.entries(ALERT_CASES).flatMap(([alert, series]) =>
      [false, true].map((isFaulty) => ({
        interval: '1m',
        input_series: series.map(([name, healthy, faulty]) => ({
          series: name.includes('{') ? name.replace('{', `{${target},`) : `${name}{${target}}`,
          values: isFaulty ? faulty : healthy,
        })),
        promql_expr_test: [
          {
            expr: `count(ALERTS{alertname="${alert}",alertstate="firing"})`,
            eval_time: '20m',
            exp_samples: isFaulty ? [{ labels: '{}', value: 1 }] : [],
          },
        ],
      })),
    );
    const file = scratchFile(JSON.stringify({ rule_files: [pathOf(ALERTS_FILE)], tests }));
    expect(promtool('test', 'rules', file)).toBe('passed');
  });
});
