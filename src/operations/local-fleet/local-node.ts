// Runs one redis-server process as a data node or a sentinel, and can kill, freeze and restart it.

import { mkdirSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { Redis } from 'ioredis';
import { formatAddress } from '../../io/address.js';
import type { Address } from '../../io/address.js';
import { findRedis } from './redis-binary.js';
import { retry } from './retry.js';
import type { Child, Sandbox } from './sandbox.js';
import { connectionOptions, portConfig, type FleetTls } from './tls.js';

const BIND_ATTEMPTS = 5;

export interface NodeSpec {
  readonly kind: 'redis' | 'sentinel' | 'cluster';
  readonly host: string;
  readonly password: string | undefined;
  readonly tls: FleetTls | undefined;
  readonly cpu: number | string | undefined;
  /** `group` holds the addresses of all the nodes that start together. */
  config(self: Address, group: readonly Address[]): readonly string[];
}

class PortTakenError extends Error {}

export class LocalNode {
  private readonly directory: string;
  private readonly configFile: string;
  private child: Child;
  private frozen = false;

  /** Starts `count` nodes, and starts over if another program takes one of their ports first. */
  static async startGroup(sandbox: Sandbox, spec: NodeSpec, count: number): Promise<LocalNode[]> {
    for (let attempt = 1; ; attempt++) {
      const group: Address[] = [];
      while (group.length < count) {
        const port = await sandbox.reservePort(spec.host, spec.kind === 'cluster');
        group.push({ host: spec.host, port });
      }
      const nodes = group.map((address) => new LocalNode(sandbox, spec, address, group));
      try {
        await Promise.all(nodes.map((node) => node.waitUntilAnswering()));
        return nodes;
      } catch (error) {
        await Promise.all(nodes.map((node) => node.kill()));
        if (!(error instanceof PortTakenError) || attempt === BIND_ATTEMPTS) throw error;
      }
    }
  }

  private constructor(
    private readonly sandbox: Sandbox,
    private readonly spec: NodeSpec,
    readonly address: Address,
    group: readonly Address[],
  ) {
    this.directory = join(sandbox.directory, `${spec.kind}-${address.port}`);
    this.configFile = join(this.directory, `${spec.kind}.conf`);
    const lines = [
      `bind ${address.host}`,
      ...portConfig(address.port, spec.tls),
      `dir ${JSON.stringify(this.directory)}`,
      ...spec.config(address, group),
    ];
    mkdirSync(this.directory);
    writeFileSync(this.configFile, `${lines.join('\n')}\n`);
    this.child = this.spawn();
  }

  /** The process id changes on restart(). */
  get pid(): number {
    return this.child.pid;
  }

  /** This is true while the process is running and is not frozen. */
  get live(): boolean {
    return this.child.running && !this.frozen;
  }

  /** Returns the server's log since it last started. */
  log(): string {
    return this.child.output();
  }

  /** Sends one command over RESP2, on a connection of its own, and never resends it. */
  call(command: string, ...args: (string | number | Buffer)[]): Promise<unknown> {
    return this.withClient((client) => client.call(command, ...args));
  }

  /** Works like call(), but gives the reply's strings as Buffers. */
  callBuffer(command: string, ...args: (string | number | Buffer)[]): Promise<unknown> {
    return this.withClient((client) => client.callBuffer(command, ...args));
  }

  private async withClient(use: (client: Redis) => Promise<unknown>): Promise<unknown> {
    const client = new Redis({
      ...this.address,
      password: this.spec.password,
      tls: this.spec.tls && connectionOptions(this.spec.tls),
      protocol: 2,
      lazyConnect: true,
      enableReadyCheck: false,
      enableOfflineQueue: false,
      disableClientInfo: true,
      disconnectTimeout: 0,
      retryStrategy: null,
    });
    // A failed connect() says only "Connection is closed"; the cause arrives as an event.
    let cause: Error | undefined;
    client.on('error', (error: Error) => (cause = error));
    try {
      await client.connect();
      return await use(client);
    } catch (error) {
      throw cause ?? error;
    } finally {
      client.disconnect();
    }
  }

  /** Resolves with the fields of one section of INFO. */
  async info(section: string): Promise<Record<string, string>> {
    const text = (await this.call('INFO', section)) as string;
    const fields: Record<string, string> = {};
    for (const [, name = '', value = ''] of text.matchAll(/^([^#:\r\n]+):(.*)$/gm)) {
      fields[name] = value;
    }
    return fields;
  }

  async kill(): Promise<void> {
    this.child.signal('SIGKILL');
    await this.child.exited;
  }

  freeze(): void {
    this.child.signal('SIGSTOP');
    this.frozen = true;
  }

  thaw(): void {
    this.child.signal('SIGCONT');
    this.frozen = false;
  }

  /**
   * Kills the server if it runs, and starts it empty, in the role that Sentinel last wrote to its
   * file.
   */
  async restart(): Promise<void> {
    await this.kill();
    // A full sync leaves a snapshot behind even with persistence off.
    rmSync(join(this.directory, 'dump.rdb'), { force: true });
    this.child = this.spawn();
    this.frozen = false;
    await this.waitUntilAnswering();
  }

  private spawn(): Child {
    const mode = this.spec.kind === 'sentinel' ? ['--sentinel'] : [];
    return this.sandbox.spawn(findRedis().command, [this.configFile, ...mode], this.spec.cpu);
  }

  private async waitUntilAnswering(): Promise<void> {
    const { child, sandbox } = this;
    const name = `${this.spec.kind} on ${formatAddress(this.address)}`;
    await retry(name, sandbox.signal, async () => {
      if (child.running && Number((await this.info('server')).process_id) !== child.pid) {
        throw new Error('another server answers on its port');
      }
    });
    if (child.running) return;
    await child.exited;
    sandbox.signal.throwIfAborted();
    const output = child.output().trim();
    if (/Address (already )?in use/.test(output)) {
      throw new PortTakenError(`${name} did not start: its port is taken`);
    }
    throw new Error(`${name} did not start:\n${output}`);
  }
}
