// This process logs as many numbered lines as it is asked to, and prints how many it dropped. It
// exits at once if its last argument is `exit`, and otherwise when its stdin ends.

import { writeSync } from 'node:fs';
import { createLogger, droppedLogLines } from '../../src/log.js';

const [format, lines, ending] = process.argv.slice(2);
const log = createLogger({ level: 'info', format: format as 'json' | 'pretty' });
for (let n = 0; n < Number(lines); n++) log.info(`line ${n} ${'é'.repeat(100)}`);
writeSync(1, `${droppedLogLines()}\n`);
if (ending === 'exit') process.exit(0);
process.stdin.resume();
