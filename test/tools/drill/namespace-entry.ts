// This is the process inside a new network namespace. It runs one drill, and sends its parent the
// outcome.

import { claimNamespace } from './partition.js';
import { runDrill } from './run.js';
import type { ScenarioName } from './scenarios.js';

const [name, options] = process.argv.slice(2) as [ScenarioName, string];

// The parent disconnects when it has the outcome, or when it dies. The sandboxes then clean up
// after this process.
process.on('disconnect', () => process.exit());
claimNamespace();
process.send!(await runDrill(name, JSON.parse(options)));
