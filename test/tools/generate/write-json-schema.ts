// `npm run schema`: writes config/keelway.schema.json.

import { writeFileSync } from 'node:fs';
import { format, resolveConfig } from 'prettier';
import { generateJsonSchema, SCHEMA_FILE } from './json-schema.js';

const options = { ...(await resolveConfig(SCHEMA_FILE)), parser: 'json' };
writeFileSync(SCHEMA_FILE, await format(JSON.stringify(generateJsonSchema()), options));
