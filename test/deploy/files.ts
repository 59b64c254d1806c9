// Reads the deploy files as their own tools would.

import { readFileSync } from 'node:fs';
import { fileURLToPath } from 'node:url';
import { parse } from 'yaml';

interface Rule {
  alert: string;
  expr: string;
  annotations: Record<string, string>;
}

interface Dashboard {
  templating: { list: { type: string; query: string }[] };
  panels: { targets: { expr: string; legendFormat?: string }[] }[];
}

export const pathOf = (file: string) => fileURLToPath(new URL(`../../${file}`, import.meta.url));
export const textOf = (file: string) => readFileSync(pathOf(file), 'utf8');
export const yamlOf = (file: string) => parse(textOf(file), { merge: true });

export const ALERTS_FILE = 'deploy/prometheus/alerts.yaml';
export const RULES: Rule[] = yamlOf(ALERTS_FILE).groups.flatMap(
  ({ rules }: { rules: Rule[] }) => rules,
);
export const DASHBOARD: Dashboard = JSON.parse(textOf('deploy/grafana/dashboard.json'));

/** These are the variables that the Dockerfile sets. */
export const IMAGE_ENV: Record<string, string> = Object.fromEntries(
  /^ENV (.*)/m
    .exec(textOf('Dockerfile'))![1]!
    .split(' ')
    .map((pair) => pair.split('=')),
);
