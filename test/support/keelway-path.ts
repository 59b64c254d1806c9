// Gives the path of the built command, for the tests and tools that start it.

import { fileURLToPath } from 'node:url';

export const KEELWAY = fileURLToPath(new URL('../../bin/keelway.js', import.meta.url));
