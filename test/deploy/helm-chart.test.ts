// Renders the Helm chart, and has `keelway check` read what a pod would give the proxy.

import { spawnSync } from 'node:child_process';
import { describe, expect, it } from 'vitest';
import { parseAllDocuments } from 'yaml';
import { findOnPath } from '../admin/admin-client.js';
import { runKeelway } from '../support/run-keelway.js';
import { scratchFile } from '../support/scratch-file.js';
import { IMAGE_ENV, pathOf, textOf } from './files.js';

const config = {
  sentinels: ['127.0.0.1:26379'],
  shards: ['orders-0', { name: 'orders-1', weight: 2 }],
  limits: { heldCommands: 2_000_000 },
};

function helm(command: 'lint' | 'template', values: object) {
  const file = scratchFile(JSON.stringify(values));
  const args = [command, pathOf('deploy/helm/keelway'), '--values', file];
  return spawnSync('helm', args, { encoding: 'utf8' });
}

/** Returns the rendered objects by kind, the proxy's container, and its effective settings. */
async function render(values: object) {
  expect(helm('lint', values)).toMatchObject({ status: 0 });
  const documents = parseAllDocuments(helm('template', values).stdout).map((it) => it.toJS());
  const objects = Object.fromEntries(documents.map((it) => [it.kind, it]));
  const pod = objects.Deployment.spec.template.spec;
  const [proxy] = pod.initContainers ?? pod.containers;
  const env = { ...IMAGE_ENV };
  for (const { name, value = 'from-the-secret' } of proxy.env) {
    // The proxy ignores a variable that names no setting.
    expect(textOf('docs/settings.md')).toContain(`\`${name}\``);
    env[name] = value;
  }
  expect(env.KEELWAY_CONFIG).toBe(`${proxy.volumeMounts[0].mountPath}/keelway.yaml`);
  env.KEELWAY_CONFIG = scratchFile(objects.ConfigMap.data['keelway.yaml']);
  const checked = await runKeelway(['check'], env);
  expect(checked).toMatchObject({ status: 0, stderr: '' });
  return { objects, pod, proxy, env, settings: JSON.parse(checked.stdout) };
}

describe.runIf(findOnPath('helm'))('the Helm chart', () => {
  it('puts shared proxies behind a Service, with a password from a Secret', async () => {
    const { objects, pod, proxy, settings } = await render({
      config,
      stop: { timeoutSeconds: 20 },
    });
    const { labels } = objects.Deployment.spec.template.metadata;
    expect(objects.Service.spec.selector).toEqual(labels);
    expect(objects.PodDisruptionBudget.spec.selector.matchLabels).toEqual(labels);
    expect(proxy.image).toBe(`keelway:${JSON.parse(textOf('package.json')).version}`);
    expect(proxy.env).toContainEqual({
      name: 'KEELWAY_AUTH_PASSWORD',
      valueFrom: { secretKeyRef: { name: 'keelway', key: 'password' } },
    });
    expect(settings).toMatchObject({ limits: config.limits, shutdown: { timeoutMs: 20_000 } });
    expect(pod.terminationGracePeriodSeconds).toBe(30);
  });

  it('puts a sidecar on loopback beside the application', async () => {
    const app = { image: 'orders:1' };
    const { objects, pod, proxy, env } = await render({ config, mode: 'sidecar', app });
    expect(objects.Service).toBeUndefined();
    expect(pod.containers).toEqual([{ name: 'app', ...app }]);
    expect(proxy.restartPolicy).toBe('Always');
    expect(env.KEELWAY_LISTEN).toBe('127.0.0.1:6380');
  });

  it.each([
    [{}, 'set config.sentinels and config.shards'],
    [{ config, mode: 'both' }, 'mode must be shared or sidecar'],
    [{ config, mode: 'sidecar' }, 'needs app.image'],
  ])('says what is wrong with its values (%#)', (values, message) => {
    expect(helm('template', values).stderr).toContain(message);
  });
});
