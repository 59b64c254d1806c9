// Finds configured addresses that lead to the proxy itself, and pairs of shards that lead to one
// server. Host names are not resolved here, so only `keelway doctor` finds one server behind two
// names.

import { isIPv4 } from 'node:net';
import { hostname, networkInterfaces } from 'node:os';
import { canonicalHost, reachableAddress } from '../io/address-map.js';
import { formatAddress, isLoopback, type Address } from '../io/address.js';
import type { Problem } from './problem.js';
import type { Settings } from './settings.js';

export interface AddressClashes {
  /** The proxy cannot work with these problems, so it does not start. */
  readonly fatal: Problem[];
  /** The proxy serves in spite of these problems, so only `keelway check` refuses them. */
  readonly tolerated: Problem[];
}

const LOOPBACK_ALIASES = new Map([
  ['localhost', '127.0.0.1'],
  ['0.0.0.0', '127.0.0.1'],
  ['::', '::1'],
]);

/** Returns the host that a connection really reaches, such as `127.0.0.1` for `localhost`. */
function destinationOf(host: string): string {
  const canonical = canonicalHost(host).replace(/^::ffff:(?=\d+\.)/, '');
  return LOOPBACK_ALIASES.get(canonical) ?? canonical;
}

function hostsOfThisMachine(): string[] {
  try {
    const interfaces = Object.values(networkInterfaces()).flatMap((it) => it ?? []);
    return [hostname(), ...interfaces.map(({ address }) => address)].map(canonicalHost);
  } catch {
    // A sandbox may forbid listing the interfaces.
    return [];
  }
}

function isListenedOn({ host, port }: Address, listen: Settings['listen']): boolean {
  if (!('port' in listen) || listen.port !== port) return false;
  const [target, bound] = [destinationOf(host), canonicalHost(listen.host)];
  if (bound !== '0.0.0.0' && bound !== '::') return target === destinationOf(bound);
  // A listener on `::` takes IPv4 too, but one on 0.0.0.0 does not take IPv6.
  if (isIPv4(bound) && target.includes(':')) return false;
  return isLoopback(target) || hostsOfThisMachine().includes(target);
}

function ownAddressProblem(path: Problem['path'], address: Address, settings: Settings): Problem[] {
  const reached = reachableAddress(address, settings.addressMap);
  const listen = [settings, ...settings.listeners].find((it) =>
    isListenedOn(reached, it.listen),
  )?.listen;
  if (listen === undefined) return [];
  const cause =
    `${formatAddress(address)} leads to the proxy itself, which listens on ${formatAddress(listen as Address)}; ` +
    "give the server's own address, or choose another port for listen (--listen)";
  return [{ path, cause }];
}

function* sharedAddressProblems({ shards, addressMap }: Settings): Generator<Problem> {
  const owners = new Map<string, string>();
  for (const [i, { name, address }] of shards.entries()) {
    if (address === undefined) continue;
    const { host, port } = reachableAddress(address, addressMap);
    const server = formatAddress({ host: destinationOf(host), port });
    const owner = owners.get(server);
    if (owner === undefined) {
      owners.set(server, name);
      continue;
    }
    const cause =
      `shards "${owner}" and "${name}" are both at ${server}, so its keys are counted and listed twice; ` +
      'give each shard a server of its own';
    yield { path: ['shards', i], cause };
  }
}

export function findAddressClashes(settings: Settings): AddressClashes {
  const { shards } = settings;
  const fatal = shards.flatMap(({ address }, i) =>
    address ? ownAddressProblem(['shards', i], address, settings) : [],
  );
  const tolerated = [...sharedAddressProblems(settings)];
  for (const list of ['sentinels', 'cluster'] as const) {
    const problems = settings[list].flatMap((it, i) => ownAddressProblem([list, i], it, settings));
    // One good sentinel or seed is enough to find the fleet, and fixed shards need none.
    const isNeeded = list === 'cluster' || shards.some(({ address }) => address === undefined);
    (isNeeded && problems.length === settings[list].length ? fatal : tolerated).push(...problems);
  }
  return { fatal, tolerated };
}
