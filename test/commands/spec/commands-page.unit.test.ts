// docs/commands.md is what the command table gives.

import { fileURLToPath } from 'node:url';
import { expect, it } from 'vitest';
import { commandsPage } from '../../tools/generate/commands-page.js';

it('keeps the page on commands current', async () => {
  const path = fileURLToPath(new URL('../../../docs/commands.md', import.meta.url));
  await expect(await commandsPage(path)).toMatchFileSnapshot(path);
});
