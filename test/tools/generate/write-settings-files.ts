// `npm run schema`: writes the files that are generated from src/config/schema.ts.

import { writeFileSync } from 'node:fs';
import { formattedText, SETTINGS_FILES } from './settings-files.js';

for (const file of SETTINGS_FILES) writeFileSync(file.url, await formattedText(file));
