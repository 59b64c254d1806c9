// Under load, lets bytes gather for a moment before they are written. Most of a command's cost, here and
// on the node, is in system calls, which several then share. A proxy with time to spare never waits.

import { performance } from 'node:perf_hooks';
import { clock, microsSince } from '../stats/clock.js';
import { atEndOfTurn, type TurnTask } from './end-of-turn.js';

const SAMPLE_MICROS = 10_000;
/** Load is a window with at least these many reads and clients, in which the process was mostly busy. */
const LOAD = { reads: 50, clients: 8, idleShare: 0.5 };
/** Clients that wait for their replies send nothing more, so only this share of them is waited for. */
const SHARE = 0.5;
const BATCH_MICROS = 500;

export interface Reader {
  /** The last window in which it was counted. */
  countedIn: number;
}

const loadSample = { id: 0, at: 0, idleMs: 0, reads: 0, clients: 0 };
/** How many reads are worth waiting for; 0 without load. */
let wanted = 0;
let reads = 0;
let startedAt = 0;
const batched: TurnTask[] = [];
const delayed: TurnTask[] = [];
let timer: NodeJS.Timeout | null = null;

export function isUnderLoad(): boolean {
  return wanted > 0 && microsSince(loadSample.at) < 2 * SAMPLE_MICROS;
}

/** Like `atEndOfTurn`, but under load it waits for more clients' commands. */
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
  if (++reads >= wanted || microsSince(startedAt) >= BATCH_MICROS) release(batched);
}

function endSample(): void {
  const idleMs = performance.nodeTiming.idleTime;
  const isBusy = 1000 * (idleMs - loadSample.idleMs) < LOAD.idleShare * microsSince(loadSample.at);
  const isLoad = isBusy && loadSample.reads >= LOAD.reads && loadSample.clients >= LOAD.clients;
  wanted = isLoad ? Math.floor(loadSample.clients * SHARE) : 0;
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
