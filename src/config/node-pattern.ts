// Reads the settings that pick out nodes: `zones` and `reads.excludeReplicas`.

import { BlockList, isIP } from 'node:net';
import { z } from 'zod';
import { canonicalHost } from '../io/address-map.js';
import type { Address } from '../io/address.js';
import { parseAddressPattern } from './endpoint.js';
import { withKind } from './field-kinds.js';
import { isMapping, list, trimmed } from './fields.js';
import { BadValue } from './problem.js';

type Matcher = (address: Address) => boolean;

/** A subnet, a host, or `host:port`. */
export class NodePattern {
  // A reload compares settings by their public fields, and two functions are never equal.
  readonly #matcher: Matcher;

  constructor(readonly text: string) {
    const [, network, bits] = /^([^/]*)\/(.*)$/s.exec(text) ?? [];
    this.#matcher = network === undefined ? readHost(text) : readSubnet(network, bits!);
  }

  matches(address: Address): boolean {
    return this.#matcher(address);
  }

  toJSON(): string {
    return this.text;
  }
}

const FORMS = 'must be lines of "zone: [subnet, ...]", or the text "zone=subnet, ..."';

const familyOf = (host: string): 'ipv4' | 'ipv6' => (isIP(host) === 6 ? 'ipv6' : 'ipv4');

function readSubnet(network: string, bits: string): Matcher {
  const maxBits = isIP(network) === 6 ? 128 : 32;
  if (isIP(network) === 0 || !/^\d{1,3}$/.test(bits) || Number(bits) > maxBits)
    throw new BadValue('must be a subnet such as 10.0.1.0/24, a host, or host:port');
  const subnet = new BlockList();
  subnet.addSubnet(network, Number(bits), familyOf(network));
  return ({ host }) => isIP(host) !== 0 && subnet.check(host, familyOf(host));
}

function readHost(text: string): Matcher {
  const { host, port } = parseAddressPattern(text);
  return (address) =>
    canonicalHost(address.host) === canonicalHost(host) && (port ?? address.port) === address.port;
}

export const nodePattern: z.ZodType<NodePattern> = trimmed((text) => new NodePattern(text));

/** Turns `a=x, a=y, b=z` into a mapping. A variable can hold only text. */
function asMapping(value: unknown, context: z.core.$RefinementCtx): unknown {
  if (isMapping(value)) return value;
  const pairs =
    typeof value === 'string' ? value.split(/[,\n]/).filter((it) => it.trim() !== '') : [''];
  const zones = new Map<string, string[]>();
  for (const [zone, pattern, more] of pairs.map((it) => it.split('='))) {
    // A URL that was split at its `=` would show its password as a host.
    if (pattern === undefined || more !== undefined || zone!.includes('://'))
      context.addIssue(FORMS);
    else zones.set(zone!.trim(), [...(zones.get(zone!.trim()) ?? []), pattern]);
  }
  return Object.fromEntries(zones);
}

export type Zones = Readonly<Record<string, readonly NodePattern[]>>;

export const zoneMap: z.ZodType<Zones> = withKind(
  z.preprocess(asMapping, z.record(z.string(), list(nodePattern))),
  { is: 'map of lists' },
);

/** Returns the first zone that lists the node. */
export function listedZoneOf(address: Address, zones: Zones = {}): string | undefined {
  const entries = Object.entries(zones);
  return entries.find(([, patterns]) => patterns.some((it) => it.matches(address)))?.[0];
}
