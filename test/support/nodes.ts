// Reads the state of a Redis node, and causes faults on it, without going through the proxy.

import { expect, onTestFinished } from 'vitest';
import { formatAddress } from '../../src/io/address.js';
import { parseRecord } from '../../src/layout/record.js';
import type { LocalNode } from '../../src/operations/local-fleet/fleet.js';
import { RECORD_KEY } from '../../src/shard/link/epoch-guard.js';

/** This is longer than any test runs. */
export const FOREVER_MS = 600_000;

/** Returns a node's address in the form that settings and logs use. */
export function nameOf(node: LocalNode): string {
  return formatAddress(node.address);
}

export async function offsetOf(node: LocalNode): Promise<number> {
  return Number((await node.info('replication')).master_repl_offset);
}

/** Returns the lines of CLIENT LIST that match, from all of the nodes. */
export async function clientsMatching(
  nodes: readonly LocalNode[],
  pattern: RegExp,
): Promise<string[]> {
  const lists = await Promise.all(nodes.map((node) => node.call('CLIENT', 'LIST')));
  return lists.flatMap((list) => String(list).split('\n')).filter((line) => pattern.test(line));
}

/** Returns the lines of CLIENT LIST for the clients with that name, or that prefix and a colon. */
export function clientsOf(node: LocalNode, name = 'keelway'): Promise<string[]> {
  return clientsMatching([node], new RegExp(` name=${name}[ :]`));
}

/** Waits until exactly `count` clients are blocked on the nodes together. */
export async function untilBlockedOn(nodes: readonly LocalNode[], count: number): Promise<void> {
  await expect.poll(() => clientsMatching(nodes, / flags=\w*b/)).toHaveLength(count);
}

/** Counts how often the node has run a command, which is named as in INFO commandstats. */
export async function callsOf(node: LocalNode, command: string): Promise<number> {
  const line = (await node.info('commandstats'))[`cmdstat_${command}`] ?? 'calls=0';
  return Number(/calls=(\d+)/.exec(line)![1]);
}

/** Adds up `callsOf` over several nodes. */
export async function callsOn(nodes: readonly LocalNode[], command: string): Promise<number> {
  const counts = await Promise.all(nodes.map((node) => callsOf(node, command)));
  return counts.reduce((sum, count) => sum + count, 0);
}

/** Counts the commands that the node has answered with this error code. */
export async function errorCountOf(node: LocalNode, code: string): Promise<number> {
  const line = (await node.info('errorstats'))[`errorstat_${code}`];
  return Number(line?.split('=')[1] ?? 0);
}

/** Calls `send`, and resolves once the node has answered one more command with this error code. */
export async function sendUntilRefused<T>(node: LocalNode, code: string, send: () => Promise<T>) {
  const before = await errorCountOf(node, code);
  const reply = send();
  await expect.poll(() => errorCountOf(node, code)).toBeGreaterThan(before);
  return { reply };
}

/** Returns the node's keys in sorted order, without the layout record. */
export async function keysOn(node: LocalNode): Promise<string[]> {
  return ((await node.call('KEYS', '*')) as string[]).filter((it) => it !== RECORD_KEY).sort();
}

export async function keysIn(nodes: readonly LocalNode[]): Promise<string[]> {
  return (await Promise.all(nodes.map(keysOn))).flat().sort();
}

/** Returns the layout record that the node holds. */
export async function recordOn(node: LocalNode) {
  return parseRecord(String(await node.call('GETRANGE', RECORD_KEY, 0, -1)));
}

export async function killAll(nodes: readonly LocalNode[]): Promise<void> {
  await Promise.all(nodes.map((node) => node.kill()));
}

/** A paused master leaves writes unanswered. A paused replica serves reads, but falls behind. */
export async function pauseWrites(node: LocalNode): Promise<void> {
  await node.call('CLIENT', 'PAUSE', FOREVER_MS, 'WRITE');
}

export async function resumeWrites(node: LocalNode): Promise<void> {
  await node.call('CLIENT', 'UNPAUSE');
}

/** Pauses a replica until the returned function is called, or the current test ends. */
export async function pauseReplication(replica: LocalNode): Promise<() => Promise<void>> {
  const resume = () => resumeWrites(replica);
  await pauseWrites(replica);
  onTestFinished(resume);
  return resume;
}

/** Breaks a replica's link to its master, and keeps it from making another until `reconnect`. */
export async function cutOff(replica: LocalNode): Promise<void> {
  await replica.call('CONFIG', 'SET', 'masterauth', 'not-the-password');
  await replica.call('CLIENT', 'KILL', 'TYPE', 'master');
}

export async function reconnect(replica: LocalNode): Promise<void> {
  await replica.call('CONFIG', 'SET', 'masterauth', '');
}
