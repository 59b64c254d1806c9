// Which commands the settings let through. Those that change the fleet need `commands.allow`.

import type { Settings } from '../../config/settings.js';
import type { Args } from '../../resp/args.js';
import { error } from '../../resp/encode.js';
import type { Policy } from '../spec/catalog.js';
import type { CommandEntry } from '../spec/command-entry.js';
import type { CommandSpec } from '../spec/command-spec.js';
import { ONE_DATABASE, unsupported } from '../spec/errors.js';
import { namesAnotherDatabase } from '../spec/key-positions.js';

/** Flagged `admin` by Redis, though they only report. */
const REPORTS =
  /^(config\|get|client\|list|slowlog\|(get|len)|latency\|(?!reset).*|module\|list|role|lastsave|.*\|help)$/;
/** Harmless to the fleet when the proxy answers them, or routes them itself. */
const SAFE_THROUGH_PROXY = /^(client\|(kill|unblock|no-evict)|slowlog\|reset|monitor|proxy\|node)$/;
/** They start a dialogue in another protocol. */
const CHANGE_PROTOCOL = /^(psync|replconf|script\|debug)$/;
const CONNECTION_STATE =
  /^([ps]?(un)?subscribe|monitor|client\|reply|auth|hello|reset|quit|multi|watch|select)$/;

/** `config` in a list covers `config|set`. */
export function isListed(list: readonly string[], name: string): boolean {
  return list.includes(name) || list.includes(name.split('|')[0]!);
}

function changesNode({ name, flags }: CommandEntry): boolean {
  return (flags.includes('admin') && !REPORTS.test(name)) || name === 'migrate';
}

export function changesFleet(entry: CommandEntry): boolean {
  return changesNode(entry) && !SAFE_THROUGH_PROXY.test(entry.name);
}

function refusalFor(name: string, needsAllowing: boolean, { allow, deny }: Policy): Buffer | null {
  if (isListed(deny, name)) return error(`NOPERM '${name}' is refused: commands.deny lists it`);
  if (CHANGE_PROTOCOL.test(name)) {
    return unsupported(
      name,
      'it needs a connection straight to the node, whatever commands.allow says',
    );
  }
  if (!needsAllowing || isListed(allow, name)) return null;
  return error(
    `ERR '${name}' is refused because it changes the fleet or shows its secrets; ` +
      `add "${name}" to commands.allow to lift this`,
  );
}

export function refusalOf(entry: CommandEntry, policy: Policy): Buffer | null {
  return refusalFor(entry.name, changesFleet(entry), policy);
}

/** For PROXY NODE, where even the commands that the proxy tames would act on the node itself. */
export function refusalOnNode(command: CommandSpec, args: Args, settings: Settings): Buffer | null {
  const { entry } = command;
  const { name } = entry;
  if (CONNECTION_STATE.test(name)) return unsupported(name, 'PROXY NODE keeps no connection');
  const leavesDatabase = /^(flushall|swapdb)$/.test(name) || namesAnotherDatabase(command, args);
  if (settings.backend.db !== 0 && leavesDatabase) return unsupported(name, ONE_DATABASE);
  return refusalFor(name, changesNode(entry), settings.commands);
}
