// `npm run docs`: rewrites the generated pages of docs/.

import { writeFileSync } from 'node:fs';
import { pathOfPage } from './markdown.js';
import { generatePage, PAGE_NAMES } from './pages.js';

for (const name of PAGE_NAMES) writeFileSync(pathOfPage(name), await generatePage(name));
