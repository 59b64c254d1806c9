// Starts each thing that the load is aimed at: Keelway on Sentinel shards or on a Redis Cluster,
// twemproxy, or a Redis with no proxy.

import { once } from 'node:events';
import { existsSync, writeFileSync } from 'node:fs';
import { connect } from 'node:net';
import { join } from 'node:path';
import { stringify } from 'yaml';
import { formatAddress } from '../../../src/io/address.js';
import { startNode } from '../../../src/operations/local-fleet/fleet.js';
import type { Fleet } from '../../../src/operations/local-fleet/fleet.js';
import { retry } from '../../../src/operations/local-fleet/retry.js';
import type { Child, Sandbox } from '../../../src/operations/local-fleet/sandbox.js';
import { ClusterShards } from '../../support/cluster-shards.js';
import type { Workload } from './workloads.js';
import { KEELWAY } from '../../support/keelway-path.js';

export const HOST = '127.0.0.1';
// Debian puts twemproxy in a directory that only root has on PATH.
const NUTCRACKER = existsSync('/usr/sbin/nutcracker') ? '/usr/sbin/nutcracker' : 'nutcracker';
/**
 * A thousand clients overflow the usual listen backlog of 511, and each one that is dropped waits a
 * second.
 */
const BACKLOG = 4096;
/** The masters share a saturated core, and a failover would spoil the run. */
export const DOWN_AFTER_MS = 30_000;
const STOP_DEADLINE_MS = 20_000;

export interface TargetSetup {
  readonly sandbox: Sandbox;
  readonly fleet: Fleet;
  readonly workload: Workload;
  /** A proxy reaches each master that is listed here at the other address. */
  readonly addressMap: Record<string, string>;
  /** The target has this core to itself. */
  readonly cpu: number;
  /** The shards and the load share this core. */
  readonly fleetCpu: number;
  readonly nodeArgs: readonly string[];
}

export interface Target {
  readonly port: number;
  readonly pid: number;
  stop(): Promise<void>;
}

export const TARGETS = {
  keelway: startKeelway,
  twemproxy: startTwemproxy,
  direct: startDirect,
  cluster: startOnCluster,
};
export type TargetName = keyof typeof TARGETS;

function startKeelway(setup: TargetSetup): Promise<Target> {
  const { sentinels, shards } = setup.fleet;
  return serve(setup, {
    sentinels: sentinels.map(({ address }) => formatAddress(address)),
    shards: shards.map(({ name }) => name),
    addressMap: setup.addressMap,
  });
}

/** The cluster has the fleet's shape, and runs on the fleet's core. */
async function startOnCluster(setup: TargetSetup): Promise<Target> {
  const cluster = await ClusterShards.start({
    masters: setup.fleet.shards.length,
    replicas: setup.workload.replicas ?? 0,
    nodeTimeoutMs: DOWN_AFTER_MS,
    cpu: setup.fleetCpu,
  });
  try {
    const proxy = await serve(setup, cluster.config);
    return { ...proxy, stop: () => proxy.stop().finally(() => cluster.stop()) };
  } catch (error) {
    await cluster.stop();
    throw error;
  }
}

async function serve(
  { sandbox, workload, cpu, nodeArgs }: TargetSetup,
  backend: object,
): Promise<Target> {
  const port = await sandbox.reservePort(HOST);
  const file = join(sandbox.directory, `keelway-${port}.yaml`);
  const settings = {
    listen: `${HOST}:${port}`,
    admin: `${HOST}:0`,
    ...backend,
    ...workload.settings,
  };
  writeFileSync(file, stringify(settings));
  const args = [...nodeArgs, KEELWAY, 'serve', '--config', file];
  return listening('Keelway', sandbox, sandbox.spawn(process.execPath, args, cpu), port);
}

async function startTwemproxy({ sandbox, fleet, addressMap, cpu }: TargetSetup): Promise<Target> {
  const port = await sandbox.reservePort(HOST);
  const file = join(sandbox.directory, 'nutcracker.yaml');
  const pool = {
    listen: `${HOST}:${port}`,
    redis: true,
    hash: 'fnv1a_64',
    distribution: 'ketama',
    backlog: BACKLOG,
    servers: fleet.shards.map(({ name, nodes }) => {
      const master = formatAddress(nodes[0]!.address);
      return `${addressMap[master] ?? master}:1 ${name}`;
    }),
  };
  writeFileSync(file, stringify({ pool }));
  const args = [
    `--conf-file=${file}`,
    '--output=/dev/stderr',
    `--pid-file=${join(sandbox.directory, 'nutcracker.pid')}`,
    `--stats-addr=${HOST}`,
    `--stats-port=${await sandbox.reservePort(HOST)}`,
  ];
  return listening('twemproxy', sandbox, sandbox.spawn(NUTCRACKER, args, cpu), port);
}

async function startDirect({ cpu }: TargetSetup): Promise<Target> {
  const node = await startNode({ cpu, nodeConfig: [`tcp-backlog ${BACKLOG}`] });
  return { port: node.address.port, pid: node.pid, stop: node.stop };
}

async function listening(
  name: string,
  sandbox: Sandbox,
  child: Child,
  port: number,
): Promise<Target> {
  await retry(`${name} to listen`, sandbox.signal, async () => {
    if (!child.running) return;
    const socket = connect(port, HOST);
    await once(socket, 'connect');
    socket.destroy();
  });
  if (!child.running) throw new Error(`${name} did not start:\n${child.output()}`);

  async function stop(): Promise<void> {
    if (!child.running) console.error(`${name} had exited:\n${child.output()}`);
    // Node writes a profile only on an orderly exit.
    child.signal('SIGTERM');
    const deadline = setTimeout(() => child.signal('SIGKILL'), STOP_DEADLINE_MS);
    await child.exited;
    clearTimeout(deadline);
  }
  return { port, pid: child.pid, stop };
}
