// Holds the connections to a fleet's nodes and sentinels for the length of one switchover.

import type { Settings } from '../config/settings.js';
import { formatAddress, type Address } from '../io/address.js';
import { nodeStateInInfo, type Replication, type Role } from '../shard/link/node-state.js';
import { OperatorClient } from './operator-client.js';
import { optionsFor, type Section } from '../topology/control-connection.js';
import { FailoverLock, lockHolderIn, LockTakenError } from '../topology/failover-lock.js';

export class FleetConnections {
  private readonly clients = new Map<string, { client: OperatorClient; opened: Promise<void> }>();
  private readonly locks: FailoverLock[] = [];

  constructor(private readonly settings: Settings) {}

  sentinel(address: Address, ...words: (string | number)[]): Promise<unknown> {
    return this.call(address, 'sentinel', ['SENTINEL', ...words]);
  }

  node(address: Address, ...words: [string, ...(string | number)[]]): Promise<unknown> {
    return this.call(address, 'backend', words);
  }

  async replicationOf(address: Address): Promise<Replication & { role: Role }> {
    const nodeState = nodeStateInInfo(String(await this.node(address, 'INFO', 'replication')));
    if (!nodeState?.replication)
      throw new Error(`${formatAddress(address)}: no replication state in INFO`);
    return { ...nodeState.replication, role: nodeState.role };
  }

  /**
   * Takes the failover lock on this master until `close` is called. That keeps out other
   * switchovers, and proxies that would force a failover.
   */
  async lock(master: Address): Promise<FailoverLock> {
    const client = new OperatorClient(master, optionsFor(this.settings, 'backend'));
    const lock = await FailoverLock.take(client).catch((cause: Error) => {
      if (cause instanceof LockTakenError) throw cause;
      throw new Error(`cannot lock ${formatAddress(master)}: ${cause.message}`, { cause });
    });
    this.locks.push(lock);
    return lock;
  }

  /** Rejects if another process holds the failover lock on this master. It takes no lock itself. */
  async checkUnlocked(master: Address): Promise<null> {
    const holder = lockHolderIn(
      String(await this.node(master, 'CLIENT', 'LIST', 'TYPE', 'normal')),
    );
    if (holder !== null) throw new LockTakenError(holder);
    return null;
  }

  close(): void {
    for (const lock of this.locks) lock.release();
    for (const { client } of this.clients.values()) client.close();
  }

  /** Opens a new connection if the last one was closed, as by Sentinel. No command is retried. */
  private async call(
    address: Address,
    section: Section,
    words: [string, ...(string | number)[]],
  ): Promise<unknown> {
    const key = formatAddress(address);
    if (this.clients.get(key)?.client.isClosed ?? true) {
      const client = new OperatorClient(address, optionsFor(this.settings, section));
      this.clients.set(key, { client, opened: client.open() });
    }
    const { client, opened } = this.clients.get(key)!;
    try {
      await opened;
      return await client.call(...words);
    } catch (cause) {
      throw new Error(`${key}: ${(cause as Error).message}`, { cause });
    }
  }
}
