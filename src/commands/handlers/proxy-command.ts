// The PROXY commands, which let an operator inspect the fleet from redis-cli.

import type { Router } from '../../fleet/router.js';
import { formatAddress, type Address } from '../../io/address.js';
import { array, bulk, command as encode, error, map, nil, simple } from '../../resp/encode.js';
import { argsOf } from '../../resp/request-scanner.js';
import { sendOneOffCommand } from '../../shard/link/one-off-command.js';
import type { Shard } from '../../shard/shard.js';
import { refusalOnNode } from '../acl/command-policy.js';
import type { Handler } from '../routing/context.js';
import { isError } from '../routing/plan.js';
import { quoted, unsupported } from '../spec/errors.js';
import { withoutSecrets } from './config-get.js';
import { replicate } from './node-commands.js';

const HELP = [
  'PROXY <subcommand> [<arg> ...]. Subcommands are:',
  'SHARDS',
  '    Each shard with its state, its master and its replicas.',
  'LOCATE <key>',
  "    The name of the key's shard, and its master's address.",
  'NODE <shard or address> <command> [<arg> ...]',
  "    Run a command on a shard's master, or on any node of the fleet.",
  'SLOWLOG GET [<count>] | LEN | RESET',
  '    The latest slow commands, with their clients and where their time went.',
  'HELP',
  '    Print this help.',
];

export const proxyHelp: Handler = (_command, _args, client) =>
  client.reply(array(HELP.map(simple)));

function masterOf({ topology }: Shard): Address | null {
  return topology.kind === 'unknown' ? null : topology.master;
}

export const proxyShards: Handler = (_command, _args, client, { router }) => {
  const { protocol } = client;
  const describe = (shard: Shard): Buffer => {
    const master = masterOf(shard);
    const replicas = shard.replicas.map(({ probe, eligibility }) => {
      const state = eligibility.kind === 'serving' ? 'serving' : eligibility.reason;
      return map({ address: bulk(formatAddress(probe.address)), state: bulk(state) }, protocol);
    });
    const fields = {
      name: bulk(shard.context.name),
      state: bulk(shard.holdCause === null ? 'serving' : `holding: ${shard.holdCause}`),
      master: master === null ? nil(protocol) : bulk(formatAddress(master)),
      replicas: array(replicas),
    };
    return map(fields, protocol);
  };
  client.reply(array(router.shards.map(describe)));
};

export const proxyLocate: Handler = (_command, args, client, { router }) => {
  const shard = router.shardOfArgument(args, 2, client.caller.profile.db);
  const master = masterOf(shard);
  const address = master === null ? nil(client.protocol) : bulk(formatAddress(master));
  client.reply(array([bulk(shard.context.name), address]));
};

/**
 * Finds a node by its shard's name or by its address. Only the fleet's own nodes are accepted, or
 * else a client could make the proxy send the backend password to any address.
 */
function nodeNamed(name: string, { shards }: Router): readonly [Shard, Address | null] | undefined {
  const named = shards.find(({ context }) => context.name === name);
  if (named !== undefined) return [named, masterOf(named)];
  return shards
    .flatMap((shard) =>
      [masterOf(shard), ...shard.replicas.map(({ probe }) => probe.address)].map(
        (address) => [shard, address] as const,
      ),
    )
    .find(([, address]) => address !== null && formatAddress(address) === name);
}

export const proxyNode: Handler = async (_command, args, client, { router, catalog, settings }) => {
  const [shard, address] = nodeNamed(args.slice(2).toString(), router) ?? [];
  if (shard === undefined) {
    const text = `ERR no shard or node is called '${quoted(args, 2)}'; PROXY SHARDS lists them`;
    return client.reply(error(text, 'latin1'));
  }
  if (!address) return client.reply(error(`MASTERDOWN ${shard.holdCause ?? 'no master is known'}`));
  const inner = argsOf(encode(args.rest(3)));
  const command = catalog.table.find(inner);
  if (command === undefined) return client.reply(catalog.table.explain(inner));
  const { name } = command.entry;
  const refusal = name.startsWith('proxy')
    ? unsupported(name, 'a node does not have it')
    : (client.user!.refusalOf(command, inner, catalog.table) ??
      refusalOnNode(command, inner, settings.commands, client.onlyDb !== null));
  if (refusal !== null) return client.reply(refusal);
  if (name === 'sync') return replicate(shard, address, inner.frame, client);
  const reply = await sendOneOffCommand(shard.context, address, client.caller.profile, inner.frame);
  if (command.hasKeys || command.access.endsWith('write')) shard.noteOneOffCommand(inner.frame);
  client.reply(name === 'config|get' && !isError(reply) ? withoutSecrets(reply) : reply);
};
