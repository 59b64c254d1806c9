// Reads what one node says of its cluster. No I/O.

import { isIP } from 'node:net';
import type { Address } from '../../io/address.js';
import { SLOT_COUNT } from '../../placement/slots.js';
import type { Reply } from '../../resp/decode.js';

export interface ClusterNode {
  readonly id: string;
  readonly address: Address;
  /** A redirect may name the node by any of these hosts. */
  readonly hosts: readonly string[];
  /** This is null for a master. */
  readonly masterId: string | null;
  /** The node is flagged `fail`, which unlike `fail?` means that several nodes agree. */
  readonly isDown: boolean;
  /** The node that was asked cannot reach it, whatever the others say. */
  readonly isSuspected: boolean;
  /** This is false for a node with `cluster-replica-no-failover`. */
  readonly mayFailOver: boolean;
  readonly epoch: number;
  readonly slots: readonly (readonly [first: number, last: number])[];
}

/**
 * Mirrors `cluster-preferred-endpoint-type`. With `same-host`, every node is reached at the host
 * that was asked.
 */
export type EndpointType = 'ip' | 'hostname' | 'same-host';

/** Reads the endpoint type from a reply to CLUSTER SLOTS, since CLUSTER NODES does not show it. */
export function endpointTypeIn(reply: Reply): EndpointType {
  const ranges = Array.isArray(reply) ? reply : [];
  const hosts = ranges.map((it) => (Array.isArray(it) && Array.isArray(it[2]) ? it[2][0] : ''));
  if (hosts.includes(null)) return 'same-host';
  const isName = (host: unknown): boolean =>
    typeof host === 'string' && host !== '' && host !== '?' && isIP(host) === 0;
  return hosts.some(isName) ? 'hostname' : 'ip';
}

const LINE = /^(\w{40}) (\S*):(\d+)@\d+(?:,([^,\s]*)\S*)? (\S+) (\S+) \d+ \d+ (\d+) (\S+)(.*)$/gm;

function slotsIn(text: string): ClusterNode['slots'] {
  return [...text.matchAll(/ (\d+)(?:-(\d+))?/g)]
    .map(([, first, last = first]) => [Number(first), Number(last)] as const)
    .filter(([, last]) => last < SLOT_COUNT);
}

/** Parses a reply to CLUSTER NODES, and leaves out the nodes that have no address yet. */
export function nodesIn(text: string, asked: Address, type: EndpointType): ClusterNode[] {
  return [...text.matchAll(LINE)].flatMap((match) => {
    const [
      ,
      id = '',
      ip = '',
      port,
      hostname = '',
      list = '',
      master = '',
      epoch,
      link,
      rest = '',
    ] = match;
    const flags = list.split(',');
    if (flags.includes('handshake') || flags.includes('noaddr') || Number(port) === 0) return [];
    const preferred = { ip, hostname: hostname || ip, 'same-host': '' }[type];
    return {
      id,
      // A node that has met no other does not know its own address.
      address: { host: preferred || asked.host, port: Number(port) },
      hosts: [ip, hostname, '', '?'],
      masterId: flags.includes('master') ? null : master,
      isDown: flags.includes('fail'),
      isSuspected: /fail\??(,|$)/.test(list) || link !== 'connected',
      mayFailOver: !flags.includes('nofailover'),
      epoch: Number(epoch),
      slots: slotsIn(rest),
    };
  });
}
