// Delays socket writes briefly under load, so that more commands go out in each write. Most of a
// command's cost, in the proxy and on the node, is in system calls, which a batch shares. A proxy
// that is not under load does not delay commands.

import { performance } from 'node:perf_hooks';
import { clock, microsSince } from '../stats/clock.js';
import { atEndOfTurn, type TurnTask } from './end-of-turn.js';

const SAMPLE_MICROS = 10_000;
/**
 * The proxy is under load if the last sample had at least this many socket reads and clients, and
 * the process was idle for less than `idleShare` of it.
 */
const LOAD = { reads: 50, clients: 8, idleShare: 0.5 };
/**
 * A batch waits for reads from only this fraction of the active clients, because clients that are
 * waiting for replies send nothing more.
 */
const AWAITED_FRACTION = 0.5;
const BATCH_MICROS = 500;

export interface Reader {
  /** The id of the last load sample in which this client was counted. */
  countedIn: number;
}

const loadSample = { id: 0, at: 0, idleMs: 0, reads: 0, clients: 0 };
/** How many socket reads a batch waits for, or 0 if the proxy is not under load. */
let readsPerBatch = 0;
let reads = 0;
let startedAt = 0;
const batched: TurnTask[] = [];
const delayed: TurnTask[] = [];
let timer: NodeJS.Timeout | null = null;

export function isUnderLoad(): boolean {
  return readsPerBatch > 0 && microsSince(loadSample.at) < 2 * SAMPLE_MICROS;
}

/** Works like `atEndOfTurn`, but under load it first waits for more clients' commands. */
export function whenBatched(task: TurnTask): void {
  if (!isUnderLoad()) return atEndOfTurn(task);
  if (batched.push(task) > 1) return;
  startedAt = clock.micros;
  reads = 0;
  timer ??= setTimeout(releaseAll, 1);
}

/** Runs a task within about a millisecond. */
export function soon(task: TurnTask): void {
  delayed.push(task);
  timer ??= setTimeout(releaseAll, 1);
}

/** Call after each read from a client. */
export function noteRead(reader: Reader): void {
  if (microsSince(loadSample.at) >= SAMPLE_MICROS) endSample();
  loadSample.reads++;
  if (reader.countedIn !== loadSample.id) loadSample.clients++;
  reader.countedIn = loadSample.id;
  if (batched.length === 0) return;
  if (++reads >= readsPerBatch || microsSince(startedAt) >= BATCH_MICROS) release(batched);
}

function endSample(): void {
  const idleMs = performance.nodeTiming.idleTime;
  const isBusy = 1000 * (idleMs - loadSample.idleMs) < LOAD.idleShare * microsSince(loadSample.at);
  const isLoad = isBusy && loadSample.reads >= LOAD.reads && loadSample.clients >= LOAD.clients;
  readsPerBatch = isLoad ? Math.floor(loadSample.clients * AWAITED_FRACTION) : 0;
  loadSample.id = (loadSample.id + 1) & 0xffffff;
  loadSample.at = clock.micros;
  loadSample.idleMs = idleMs;
  loadSample.reads = loadSample.clients = 0;
}

function release(tasks: TurnTask[]): void {
  for (const task of tasks) atEndOfTurn(task);
  tasks.length = 0;
}

function releaseAll(): void {
  timer = null;
  release(batched);
  release(delayed);
}
