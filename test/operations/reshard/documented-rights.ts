// A backend user with the rights that docs/reshard.md asks for, read from that page.

import { readFileSync } from 'node:fs';
import type { ReshardSetup } from '../../support/reshard.js';

const page = readFileSync(new URL('../../../docs/reshard.md', import.meta.url), 'utf8');
const section = /^## Rights$(.*?)^## /ms.exec(page)![1]!;

export const RIGHTS = [...section.matchAll(/`([A-Z][A-Z\s]+)`/g)].map(([, it]) => it!);
export const AS_MOVER = { backend: { username: 'mover', password: 'hunter2' } };

export async function grant({ fleet }: ReshardSetup, rights: readonly string[]): Promise<void> {
  const rules = ['reset', 'on', '>hunter2', '~key:*', '~__keelway__:*', '&__keelway__:wait'];
  const commands = rights.map((it) => `+${it.replace(/\s+/, '|')}`);
  for (const node of fleet.shards.flatMap(({ nodes }) => nodes)) {
    await node.call('ACL', 'SETUSER', 'mover', ...rules, ...commands);
  }
}
