// Runs real proxies with the configs under deploy/: the Kubernetes, systemd and Compose ones.

import { spawnSync } from 'node:child_process';
import { afterAll, beforeAll, describe, expect, it, onTestFinished } from 'vitest';
import { runKeelway, spawnKeelway } from '../support/run-keelway.js';
import { scratchFile } from '../support/scratch-file.js';
import { Connection } from '../support/connection.js';
import { ask, ComposeFleet, HOST, SERVICES } from './compose-fleet.js';
import { IMAGE_ENV, pathOf, textOf, yamlOf } from './files.js';

const fleet = new ComposeFleet();
beforeAll(() => fleet.up());
afterAll(() => fleet.sandbox.close());

function healthCheck(admin: string) {
  const env = { KEELWAY_ADMIN: admin };
  return spawnSync(process.execPath, [pathOf('deploy/healthcheck.js')], { env }).status;
}

/** Starts a proxy with `env`, on loopback ports of its own. */
async function serve(env: Record<string, string>) {
  const port = await fleet.sandbox.reservePort(HOST);
  const admin = `${HOST}:${await fleet.sandbox.reservePort(HOST)}`;
  const proxy = spawnKeelway(['serve', '--listen', String(port), '--admin', admin], env);
  const statusOf = (path: string) => fetch(`http://${admin}${path}`).then(({ status }) => status);
  await expect.poll(() => statusOf('/readyz')).toBe(200);
  const client = await Connection.open({ host: HOST, port });
  onTestFinished(() => client.close());
  return { ...proxy, admin, client, statusOf };
}

describe('the Kubernetes sidecar', () => {
  it('passes its probes, serves without a password, and stops on SIGTERM', async () => {
    const [sidecar] = yamlOf('deploy/kubernetes/sidecar.yaml').spec.template.spec.initContainers;
    const env = { ...IMAGE_ENV };
    for (const { name, value = '' } of sidecar.env) {
      // The proxy ignores a variable that names no setting.
      expect(textOf('docs/settings.md')).toContain(`\`${name}\``);
      env[name] = value;
    }
    expect(await runKeelway(['check'], env)).toMatchObject({ status: 0 });

    const KEELWAY_SENTINELS = fleet.localize(SERVICES.keelway!.environment!.KEELWAY_SENTINELS!);
    const { child, client, finished, statusOf } = await serve({ ...env, KEELWAY_SENTINELS });
    for (const { httpGet } of [
      sidecar.startupProbe,
      sidecar.readinessProbe,
      sidecar.livenessProbe,
    ]) {
      expect(env.KEELWAY_ADMIN).toBe(`0.0.0.0:${httpGet.port}`);
      expect(await statusOf(httpGet.path)).toBe(200);
    }
    expect(await client.call('SET', 'sidecar', '1')).toBe('OK');
    child.kill('SIGTERM');
    expect(await finished).toMatchObject({ status: 0 });
  });
});

describe("the systemd unit's config", () => {
  it('serves, and keeps its clients through a reload', async () => {
    const text = fleet.localize(textOf('deploy/systemd/keelway.yaml'));
    const { child, client, output } = await serve({ KEELWAY_CONFIG: scratchFile(text) });
    child.kill('SIGHUP');
    await expect.poll(() => output.stderr).toContain('settings reloaded');
    expect(await client.call('SET', 'unit', '1')).toBe('OK');
  });
});

describe('the Compose fleet', () => {
  it('counts each write once through a paused master, and then takes another replica', async () => {
    const env = { ...IMAGE_ENV };
    for (const [name, value] of Object.entries(SERVICES.keelway!.environment!)) {
      env[name] = fleet.localize(value).replace(/\$\{\w+:-(.*)\}/, '$1');
    }
    expect(await runKeelway(['check'], env)).toMatchObject({ status: 0 });
    const { admin, child, client, finished } = await serve(env);
    expect(healthCheck(admin)).toBe(0);
    expect(await client.call('AUTH', 'keelway')).toBe('OK');
    expect(await client.call('INCR', 'visits')).toBe(1);
    expect(await client.call('WAIT', '2', '20000')).toBe(2);

    const paused = await fleet.masterOf('orders-0');
    expect(await ask(paused, 'EXISTS', 'visits')).toBe(1);
    fleet.children.get(paused)!.signal('SIGSTOP');
    expect(await client.call('INCR', 'visits')).toBe(2);
    expect(await client.call('INCR', 'visits')).toBe(3);
    expect(healthCheck(admin)).toBe(0);

    await expect.poll(() => fleet.masterOf('orders-0')).not.toBe(paused);
    const added = await fleet.start('orders-0-replica');
    expect(String(await ask(added, 'INFO', 'replication'))).toContain(
      `master_port:${await fleet.masterOf('orders-0')}`,
    );

    child.kill('SIGTERM');
    expect(await finished).toMatchObject({ status: 0 });
    expect(healthCheck(admin)).toBe(1);
  });
});
