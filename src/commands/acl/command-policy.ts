// Decides which commands the settings allow. A command that changes the fleet is refused unless
// `commands.allow` lists it.

import type { Args } from '../../resp/args.js';
import { error } from '../../resp/encode.js';
import type { Policy } from '../spec/catalog.js';
import type { CommandEntry } from '../spec/command-entry.js';
import type { CommandSpec } from '../spec/command-spec.js';
import { ONE_DATABASE, unsupported } from '../spec/errors.js';
import { namesAnotherDatabase } from '../spec/key-positions.js';

/** Redis flags these commands `admin`, but they only report and change nothing. */
const REPORTS =
  /^(config\|get|client\|list|slowlog\|(get|len)|latency\|(?!reset).*|module\|list|role|lastsave|.*\|help)$/;
/**
 * These `admin` commands cannot harm the fleet, because the proxy answers or routes them itself.
 */
const SAFE_THROUGH_PROXY =
  /^(client\|(kill|unblock|no-evict)|slowlog\|reset|monitor|acl\|log|proxy\|(node|slowlog))$/;
/** These commands switch their connection to another protocol, so they are always refused. */
const CHANGE_PROTOCOL = /^(psync|replconf|script\|debug)$/;
const CONNECTION_STATE =
  /^([ps]?(un)?subscribe|monitor|client\|reply|auth|hello|reset|quit|multi|watch|select)$/;

/** True if the list has the command or its parent. For example, `config` covers `config|set`. */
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

/**
 * Gives the error for a command that PROXY NODE must not run, or null. Such a command goes straight
 * to the node, so even those in SAFE_THROUGH_PROXY need `commands.allow`.
 */
export function refusalOnNode(
  command: CommandSpec,
  args: Args,
  policy: Policy,
  hasOneDatabase: boolean,
): Buffer | null {
  const { entry } = command;
  const { name } = entry;
  if (CONNECTION_STATE.test(name)) return unsupported(name, 'PROXY NODE keeps no connection');
  const leavesDatabase = /^(flushall|swapdb)$/.test(name) || namesAnotherDatabase(command, args);
  if (hasOneDatabase && leavesDatabase) return unsupported(name, ONE_DATABASE);
  return refusalFor(name, changesNode(entry), policy);
}
