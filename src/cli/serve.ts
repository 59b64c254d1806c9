// `keelway serve`: runs the proxy until a signal tells it to stop.

import type { Command } from 'commander';
import type { SettingFlags } from '../config/load.js';
import type { Proxy } from '../proxy.js';
import type { Settings } from '../config/settings.js';
import { collectLargeValuesEarly, keepYoungGenerationSmall, reclaimWhenIdle } from './memory.js';
import { addSettingFlags, openReader, printWarnings } from './setting-flags.js';

const STOP_SIGNALS = ['SIGINT', 'SIGTERM'] as const;
/** Under `npm` or `npx` one Ctrl-C arrives twice, within this long. */
const REPEATED_SIGNAL_MS = 500;

const EXAMPLES = `
Examples:
  keelway serve --config keelway.yaml
  keelway serve --sentinel 10.0.0.1,10.0.0.2 --shard orders-0,orders-1
  keelway serve --listen 7000 --shard a=10.0.0.8:6379,b=10.0.0.9:6379
  keelway serve --cluster 10.0.0.5:7000,10.0.0.6:7000`;

export function registerServe(program: Command): void {
  addSettingFlags(program.command('serve'))
    .summary('run the proxy')
    .description(
      'Run the proxy until SIGINT or SIGTERM. SIGHUP reloads the settings. The log goes to stderr.',
    )
    .addHelpText('after', EXAMPLES)
    .action(serve);
}

/** The warnings are meant for the log, but without settings there is no log to write them to. */
async function firstSettings(
  flags: SettingFlags,
): Promise<{ settings: Settings; warnings: string[] }> {
  const reader = await openReader();
  try {
    return { settings: reader.loadToServe(flags), warnings: reader.warnings };
  } catch (error) {
    printWarnings(reader);
    throw error;
  }
}

async function reload(proxy: Proxy, flags: SettingFlags): Promise<void> {
  try {
    proxy.reload((await openReader()).load(flags));
  } catch (cause) {
    proxy.noteFailedReload(cause as Error);
  }
}

async function serve(flags: SettingFlags): Promise<void> {
  const [{ settings, warnings }, { createLogger }, { startProxy }] = await Promise.all([
    firstSettings(flags),
    import('../log.js'),
    import('../proxy.js'),
  ]);
  const log = createLogger(settings.log);
  for (const warning of warnings) log.warn(warning);
  // Signals are handled before the proxy logs "listening", since a supervisor may send one at once.
  const stopped = stopSignal();
  const starting = startProxy(settings, log, process.env);
  process.on('SIGHUP', () => {
    // A failure to start is reported below.
    starting.then((proxy) => reload(proxy, flags)).catch(() => {});
  });
  reclaimWhenIdle();
  process.on('unhandledRejection', (err) => log.error({ err }, 'internal error'));
  const proxy = await Promise.race([starting, stopped.then(() => null)]);
  // These are not called sooner, because starting up makes a lot of garbage.
  keepYoungGenerationSmall();
  collectLargeValuesEarly();
  log.info({ signal: await stopped }, 'stopping');
  // If the signal came during start-up, there is no client to answer.
  if (proxy === null) process.exit(0);
  await proxy.close();
  // The process exits explicitly, because a slow DNS lookup would otherwise keep it alive.
  process.exit(0);
}

/** A later signal ends the process at once, in case stopping hangs. */
function stopSignal(): Promise<NodeJS.Signals> {
  return new Promise((resolve) => {
    function onSignal(signal: NodeJS.Signals): void {
      resolve(signal);
      setTimeout(
        () => STOP_SIGNALS.forEach((name) => process.off(name, onSignal)),
        REPEATED_SIGNAL_MS,
      ).unref();
    }
    for (const name of STOP_SIGNALS) process.on(name, onSignal);
  });
}
