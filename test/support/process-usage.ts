// Reads a running proxy's memory and open files from Linux's /proc.

import { readdirSync, readFileSync } from 'node:fs';
import type { Address } from '../../src/io/address.js';
import { infoFieldsOf } from '../../src/resp/decode.js';
import { Connection } from './connection.js';

export async function pidAt(address: Address): Promise<number> {
  const connection = await Connection.open(address);
  const info = infoFieldsOf(String(await connection.call('INFO', 'server')));
  connection.close();
  return Number(info.get('process_id'));
}

export function residentMegabytes(pid: number): number {
  return Number(/^VmRSS:\s*(\d+)/m.exec(readFileSync(`/proc/${pid}/status`, 'utf8'))![1]) / 1024;
}

export function openDescriptors(pid: number): number {
  return readdirSync(`/proc/${pid}/fd`).length;
}
