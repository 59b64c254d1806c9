// The pages of docs/ that are generated from the source.

import { cliPage } from './cli-page.js';
import { commandsPage } from './commands-page.js';
import { formatPage } from './markdown.js';
import { metricsPage } from './metrics-page.js';

const PAGES = {
  'cli.md': cliPage,
  'commands.md': commandsPage,
  'metrics.md': metricsPage,
};

export type PageName = keyof typeof PAGES;
export const PAGE_NAMES = Object.keys(PAGES) as PageName[];

export async function generatePage(name: PageName): Promise<string> {
  return formatPage(name, await PAGES[name]());
}
