// Keeps connections to a few of a cluster's nodes, and runs CLUSTER NODES on them in turn.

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

/** Several nodes are polled, so that one which is frozen or cut off cannot hide a failover. */
const MAX_CONNECTIONS = 3;

interface PolledNode {
  readonly address: Address;
  readonly client: ControlConnection;
  isOpen: boolean;
  isBusy: boolean;
}

export class TopologyPoller {
  /**
   * Holds the reason why each address failed when it was last tried. The oldest failure comes
   * first.
   */
  readonly failures = new Map<string, string>();
  /** The node to ask next comes first. */
  private connected: PolledNode[] = [];
  /**
   * This is read only once, so that nodes with different settings do not make the addresses flap.
   */
  private endpointType: EndpointType | null = null;

  constructor(
    private readonly backend: Settings['backend'],
    private readonly Connection: ConnectionClass = ControlClient,
  ) {}

  /** Resolves with one node's view, or with null when it gives none. */
  async ask(addresses: readonly Address[]): Promise<ClusterNode[] | null> {
    const node = this.choose(addresses);
    if (node === undefined) return null;
    const name = formatAddress(node.address);
    this.connected = [...this.connected.filter((it) => it !== node), node];
    node.isBusy = true;
    try {
      const nodes = await this.viewOf(node);
      this.failures.delete(name);
      return nodes;
    } catch (error) {
      this.failures.delete(name);
      this.failures.set(name, this.describeFailure(error as Error, node));
      node.client.close();
      return null;
    } finally {
      node.isBusy = false;
    }
  }

  close(): void {
    for (const { client } of this.connected) client.close();
  }

  private choose(addresses: readonly Address[]): PolledNode | undefined {
    const isListed = ({ address }: PolledNode): boolean =>
      addresses.some((it) => isSameAddress(it, address));
    for (const { client } of this.connected.filter((it) => !isListed(it))) client.close();
    this.connected = this.connected.filter(({ client }) => !client.isClosed);
    const names = addresses.map(formatAddress);
    for (const name of this.failures.keys()) if (!names.includes(name)) this.failures.delete(name);

    const idle = this.connected.find(({ isBusy }) => !isBusy);
    const failed = [...this.failures.keys()];
    // Ties are broken at random, so that many proxies do not all ask the same node.
    const [fresh] = addresses
      .filter((address) => !this.connected.some((it) => isSameAddress(it.address, address)))
      .map((address) => ({ address, rank: failed.indexOf(formatAddress(address)) + Math.random() }))
      .sort((a, b) => a.rank - b.rank);
    const isWorthOpening =
      idle === undefined || (this.connected.length < MAX_CONNECTIONS && (fresh?.rank ?? 0) < 0);
    if (fresh === undefined || !isWorthOpening) return idle;
    const { backend } = this;
    const options = Object.assign(Object.create(backend) as typeof backend, {
      timeoutMs: backend.connectTimeoutMs,
    });
    const { address } = fresh;
    return { address, client: new this.Connection(address, options), isOpen: false, isBusy: false };
  }

  private async viewOf(node: PolledNode): Promise<ClusterNode[]> {
    const { client, address } = node;
    if (!node.isOpen) await client.open();
    node.isOpen = true;
    const type = this.endpointType ?? endpointTypeIn(await client.call('CLUSTER', 'SLOTS'));
    const text = await client.call('CLUSTER', 'NODES');
    const nodes = typeof text === 'string' ? nodesIn(text, address, type) : [];
    if (!nodes.some(({ slots, masterId }) => masterId === null && slots.length > 0)) {
      throw new Error('its cluster has no slots; create one with redis-cli --cluster create');
    }
    this.endpointType = type;
    return nodes;
  }

  private describeFailure(error: Error, { isOpen }: PolledNode): string {
    const { message } = error;
    if (error instanceof CredentialsError)
      return `${message}; check backend.username and backend.password`;
    if (message.includes('cluster support disabled'))
      return 'it is not in a cluster; list it under shards';
    const mayBeTls = !isOpen && mayBeTlsMismatch(error, this.backend);
    return mayBeTls ? `${message}; ${tlsHint(this.backend, 'backend')}` : message;
  }
}
