// Runs the Compose file's Redis services as local processes, with only addresses and paths changed.

import { mkdirSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { findRedis } from '../../src/operations/local-fleet/redis-binary.js';
import { retry } from '../../src/operations/local-fleet/retry.js';
import { Sandbox, type Child } from '../../src/operations/local-fleet/sandbox.js';
import { Connection } from '../support/connection.js';
import { textOf, yamlOf } from './files.js';

interface Service {
  command: string[];
  environment?: Record<string, string>;
  deploy?: { replicas: number };
  networks?: { default: { ipv4_address: string } };
  healthcheck: { test: string };
}

export const HOST = '127.0.0.1';
export const SERVICES: Record<string, Service> = yamlOf('deploy/compose/compose.yaml').services;

const withRole = (role: string) =>
  Object.keys(SERVICES).filter((name) => SERVICES[name]!.command?.at(-1) === role);

export async function ask(port: number, ...words: string[]) {
  const connection = await Connection.open({ host: HOST, port });
  return connection.call(...words).finally(() => connection.close());
}

export class ComposeFleet {
  readonly sandbox = new Sandbox();
  /** This holds the port of each service that has a fixed address. */
  readonly ports = new Map<string, number>();
  readonly children = new Map<number, Child>();

  async up() {
    for (const [name, { networks }] of Object.entries(SERVICES)) {
      if (networks) this.ports.set(name, await this.sandbox.reservePort(HOST));
    }
    for (const role of ['master', 'replica', 'sentinel']) {
      const names = withRole(role).flatMap((name) =>
        Array<string>(SERVICES[name]!.deploy?.replicas ?? 1).fill(name),
      );
      await Promise.all(names.map((name) => this.start(name)));
    }
    for (const sentinel of withRole('sentinel')) {
      for (const shard of withRole('master')) {
        await retry(`${sentinel} to know its peers`, this.sandbox.signal, async () => {
          const peers = await ask(this.ports.get(sentinel)!, 'SENTINEL', 'SENTINELS', shard);
          if ((peers as unknown[]).length < 2) throw new Error('too few');
        });
      }
    }
  }

  localize(text: string) {
    for (const [name, port] of this.ports) {
      text = text
        .replaceAll(`${SERVICES[name]!.networks!.default.ipv4_address} 6379`, `${HOST} ${port}`)
        .replaceAll(`${name}:26379`, `${HOST}:${port}`);
    }
    if (/\d+\.\d+\.\d+\.\d+|:26379/.test(text.replaceAll(HOST, '')))
      throw new Error(`an address belongs to no service in: ${text}`);
    const { command, cli } = findRedis();
    // macOS has no `timeout` command.
    if (process.platform === 'darwin') text = text.replace(/timeout \d+ /, '');
    return text.replaceAll('redis-server', command).replaceAll('redis-cli', cli);
  }

  /** Starts one container of a service, and returns its port once its health check passes. */
  async start(name: string) {
    const { command, environment = {}, healthcheck } = SERVICES[name]!;
    const port = this.ports.get(name) ?? (await this.sandbox.reservePort(HOST));
    const data = join(this.sandbox.directory, String(port));
    const mount = join(data, 'fleet');
    mkdirSync(mount, { recursive: true });
    for (const file of ['start.sh', 'redis.conf', 'sentinel.conf']) {
      const listener = file.endsWith('.conf') ? `bind ${HOST}\nport ${port}\n` : '';
      const text = this.localize(textOf(`deploy/compose/redis/${file}`));
      writeFileSync(join(mount, file), text + listener);
    }
    const words = [
      ...Object.entries(environment).map(([key, value]) => `${key}=${this.localize(value)}`),
      ...command.map((word) => word.replace('/etc/fleet', mount)),
    ];
    const child = this.sandbox.spawn('sh', ['-c', 'cd "$0" && exec env "$@"', data, ...words]);
    this.children.set(port, child);

    const check = healthcheck.test.replace(/redis-cli( -p 26379)?/, `redis-cli -p ${port}`);
    await retry(`${name} to be healthy`, this.sandbox.signal, async () => {
      const probe = this.sandbox.spawn('sh', ['-c', `sleep 0.1; ${this.localize(check)}`]);
      await probe.exited;
      if (probe.exitCode !== 0) throw new Error(child.output());
    });
    return port;
  }

  async masterOf(shard: string) {
    const sentinel = this.ports.get('sentinel-1')!;
    const address = await ask(sentinel, 'SENTINEL', 'GET-MASTER-ADDR-BY-NAME', shard);
    return Number(String((address as unknown[])[1]));
  }
}
