// Builds the command tables of sentinel and cluster listeners from the table of `listen`.

import type { ListenerSettings } from '../../config/listener-entry.js';
import { refusalOf } from '../acl/command-policy.js';
import type { Command, ProxyContext } from '../routing/context.js';
import type { Policy } from '../spec/catalog.js';
import type { CommandEntry } from '../spec/command-entry.js';
import { CommandTable } from '../spec/command-table.js';
import {
  clusterRoutes,
  sentinelRoutes,
  SHARED_WITH_SENTINEL,
  type ListenerRoute,
} from './listener-routes.js';
import { commandWith } from './route-choice.js';
import { always, SUMMARIES } from './routes.js';

type Mode = Exclude<ListenerSettings['mode'], 'standalone'>;
type Table = CommandTable<Command>;

const MODES = {
  sentinel: { routes: sentinelRoutes, shared: SHARED_WITH_SENTINEL },
  cluster: { routes: clusterRoutes, shared: /^(?!cluster\|)/ },
};

function commandOf(name: string, route: ListenerRoute, policy: Policy): Command {
  const { arity, handle, rights, needs = name } = route;
  const entry = { name, arity, flags: [], keySpecs: [], subcommands: [], ...rights };
  const refusal = refusalOf(entry, policy) ?? refusalOf({ ...entry, name: needs }, policy);
  return commandWith(entry, {
    summary: SUMMARIES.local,
    handle,
    isOwn: true,
    isBarrier: always,
    refusal: refusal ?? undefined,
  });
}

function build(mode: Mode, main: Table, policy: Policy): Table {
  const { routes, shared } = MODES[mode];
  const commands = new Map<string, Command>();
  for (const command of main.commands)
    if (shared.test(command.entry.name)) commands.set(command.entry.name, command);
  for (const [names, route] of Object.entries(routes(() => entries)))
    for (const name of names.split(' ')) commands.set(name, commandOf(name, route, policy));

  const all = [...commands.values()].map(({ entry }) => entry);
  const entries: CommandEntry[] = all
    .filter(({ name }) => !name.includes('|'))
    .map((entry) => ({
      ...entry,
      subcommands: all.filter(({ name }) => name.startsWith(`${entry.name}|`)),
    }));
  return new CommandTable(entries, ({ name }) => commands.get(name)!, []);
}

/** The catalog replaces its table when the commands or the policy change, and these go with it. */
const tables = new WeakMap<Table, Partial<Record<Mode, Table>>>();

export function tableFor(mode: Mode, { catalog: { table }, settings }: ProxyContext): Table {
  if (!tables.has(table)) tables.set(table, {});
  return (tables.get(table)![mode] ??= build(mode, table, settings.commands));
}
