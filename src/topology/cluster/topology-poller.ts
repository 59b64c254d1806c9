// Keeps connections to a few of a cluster's nodes, and asks them in turn how it stands.

import type { Settings } from '../../config/settings.js';
import { formatAddress, isSameAddress, type Address } from '../../io/address.js';
import { tlsHint } from '../../io/tls.js';
import { ControlClient } from '../control-client.js';
import {
  CredentialsError,
  mayBeTlsMismatch,
  type ControlConnection,
  type ConnectionClass,
} from '../control-connection.js';
import { endpointTypeIn, nodesIn, type ClusterNode, type EndpointType } from './nodes.js';

/** With more than one, a node that is frozen or cut off from the others cannot hide a failover. */
const KEPT = 3;

interface Informant {
  readonly address: Address;
  readonly client: ControlConnection;
  isOpen: boolean;
  isBusy: boolean;
}

export class TopologyPoller {
  /** Why each address failed when it was last tried, the longest ago first. */
  readonly failures = new Map<string, string>();
  /** The next to ask first. */
  private kept: Informant[] = [];
  /** Settled once, so that nodes which differ in it do not seem to keep changing their addresses. */
  private endpointType: EndpointType | null = null;

  constructor(
    private readonly backend: Settings['backend'],
    private readonly Connection: ConnectionClass = ControlClient,
  ) {}

  /** Resolves with one node's view, or with null when it gives none. */
  async ask(addresses: readonly Address[]): Promise<ClusterNode[] | null> {
    const informant = this.choose(addresses);
    if (informant === undefined) return null;
    const name = formatAddress(informant.address);
    this.kept = [...this.kept.filter((it) => it !== informant), informant];
    informant.isBusy = true;
    try {
      const nodes = await this.viewOf(informant);
      this.failures.delete(name);
      return nodes;
    } catch (error) {
      this.failures.delete(name);
      this.failures.set(name, this.explain(error as Error, informant));
      informant.client.close();
      return null;
    } finally {
      informant.isBusy = false;
    }
  }

  close(): void {
    for (const { client } of this.kept) client.close();
  }

  private choose(addresses: readonly Address[]): Informant | undefined {
    const isListed = ({ address }: Informant): boolean =>
      addresses.some((it) => isSameAddress(it, address));
    for (const { client } of this.kept.filter((it) => !isListed(it))) client.close();
    this.kept = this.kept.filter(({ client }) => !client.isClosed);
    const names = addresses.map(formatAddress);
    for (const name of this.failures.keys()) if (!names.includes(name)) this.failures.delete(name);

    const idle = this.kept.find(({ isBusy }) => !isBusy);
    const failed = [...this.failures.keys()];
    // At random among equals, so that many proxies do not all ask the same node.
    const [fresh] = addresses
      .filter((address) => !this.kept.some((it) => isSameAddress(it.address, address)))
      .map((address) => ({ address, rank: failed.indexOf(formatAddress(address)) + Math.random() }))
      .sort((a, b) => a.rank - b.rank);
    const isWorthOpening =
      idle === undefined || (this.kept.length < KEPT && (fresh?.rank ?? 0) < 0);
    if (fresh === undefined || !isWorthOpening) return idle;
    const { backend } = this;
    const options = Object.assign(Object.create(backend) as typeof backend, {
      timeoutMs: backend.connectTimeoutMs,
    });
    const { address } = fresh;
    return { address, client: new this.Connection(address, options), isOpen: false, isBusy: false };
  }

  private async viewOf(informant: Informant): Promise<ClusterNode[]> {
    const { client, address } = informant;
    if (!informant.isOpen) await client.open();
    informant.isOpen = true;
    const type = this.endpointType ?? endpointTypeIn(await client.call('CLUSTER', 'SLOTS'));
    const text = await client.call('CLUSTER', 'NODES');
    const nodes = typeof text === 'string' ? nodesIn(text, address, type) : [];
    if (!nodes.some(({ slots, masterId }) => masterId === null && slots.length > 0)) {
      throw new Error('its cluster has no slots; create one with redis-cli --cluster create');
    }
    this.endpointType = type;
    return nodes;
  }

  private explain(error: Error, { isOpen }: Informant): string {
    const { message } = error;
    if (error instanceof CredentialsError)
      return `${message}; check backend.username and backend.password`;
    if (message.includes('cluster support disabled'))
      return 'it is not in a cluster; list it under shards';
    const mayBeTls = !isOpen && mayBeTlsMismatch(error, this.backend);
    return mayBeTls ? `${message}; ${tlsHint(this.backend, 'backend')}` : message;
  }
}
