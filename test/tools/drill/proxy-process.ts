// Runs one `keelway serve` in a process of its own, and reads its INFO and its log.

import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { formatAddress } from '../../../src/io/address.js';
import type { Address } from '../../../src/io/address.js';
import { retry } from '../../../src/operations/local-fleet/retry.js';
import type { Child, Sandbox } from '../../../src/operations/local-fleet/sandbox.js';
import { infoFieldsOf } from '../../../src/resp/decode.js';
import { Connection } from '../../support/connection.js';
import { KEELWAY } from '../../support/keelway-path.js';

const HOST = '127.0.0.1';

export class ProxyProcess {
  /** `config` is shaped like a config file. Resolves once the proxy answers. */
  static async start(sandbox: Sandbox, config: object): Promise<ProxyProcess> {
    const address = { host: HOST, port: await sandbox.reservePort(HOST) };
    const file = join(sandbox.directory, `keelway-${address.port}.json`);
    writeFileSync(file, JSON.stringify({ ...config, listen: formatAddress(address) }));
    const proxy = new ProxyProcess(sandbox, address, file);
    await proxy.listening();
    return proxy;
  }

  private child: Child;
  private earlierLogs = '';

  private constructor(
    private readonly sandbox: Sandbox,
    readonly address: Address,
    private readonly configFile: string,
  ) {
    this.child = this.spawn(['serve']);
  }

  log(): string {
    return this.earlierLogs + this.child.output();
  }

  /** Sends SIGTERM, and throws unless the proxy then exits with 0. */
  async stop(): Promise<void> {
    const { child } = this;
    child.signal('SIGTERM');
    await retry('a proxy to exit', this.sandbox.signal, async () => {
      if (child.running) throw new Error('it still runs after SIGTERM');
    });
    if (child.exitCode !== 0) throw new Error(`a proxy did not exit with 0:\n${child.output()}`);
  }

  /** Starts a stopped proxy on the same port, and resolves once it answers. */
  async startAgain(): Promise<void> {
    this.earlierLogs = this.log();
    this.child = this.spawn(['serve']);
    await this.listening();
  }

  freeze(): void {
    this.child.signal('SIGSTOP');
  }

  thaw(): void {
    this.child.signal('SIGCONT');
  }

  /** Returns the fields of `INFO keelway`. */
  async info(): Promise<Map<string, string>> {
    const connection = await Connection.open(this.address);
    try {
      return infoFieldsOf(String(await connection.call('INFO', 'keelway')));
    } finally {
      connection.close();
    }
  }

  /** Returns the fields of each shard's line in `INFO keelway`. */
  async shards(): Promise<Record<string, string>[]> {
    return [...(await this.info())]
      .filter(([name]) => /^shard\d+$/.test(name))
      .map(([, line]) => Object.fromEntries(line.split(',').map((field) => field.split('='))));
  }

  /** Runs another subcommand with this proxy's config file, and resolves with its output. */
  async run(...args: string[]): Promise<string> {
    const child = this.spawn(args);
    await child.exited;
    return child.output();
  }

  private async listening(): Promise<void> {
    const { child, sandbox } = this;
    await retry('a proxy to listen', sandbox.signal, async () => child.running && this.info());
    if (!child.running) throw new Error(`a proxy did not start:\n${child.output()}`);
  }

  private spawn(args: readonly string[]): Child {
    return this.sandbox.spawn(process.execPath, [KEELWAY, ...args, '--config', this.configFile]);
  }
}
