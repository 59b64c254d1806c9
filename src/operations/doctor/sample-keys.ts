// Reads a sample of a master's keys, as bytes.

import type { Settings } from '../../config/settings.js';
import { formatAddress } from '../../io/address.js';
import type { Word } from '../../resp/encode.js';
import { RECORD_KEY } from '../../shard/link/epoch-guard.js';
import { ReplyError } from '../../topology/control-connection.js';
import { OperatorClient } from '../operator-client.js';
import type { ShardSnapshot } from '../status/shard-snapshot.js';

const SAMPLE_KEYS = 1000;
const KEYS_PER_SCAN = 250;
/** After most keys have been deleted, SCAN may return nothing many times in a row. */
const MAX_SCANS = 50;
const RECORD = Buffer.from(RECORD_KEY);

async function scanSample(client: OperatorClient, db: number): Promise<Buffer[]> {
  const call = (name: string, ...args: Word[]): Promise<unknown> =>
    client.callForBytes(name, ...args).catch((cause: Error) => {
      if (!(cause instanceof ReplyError)) throw cause;
      throw new Error(`${name} was refused: ${cause.message}`, { cause });
    });
  if (db !== 0) await call('SELECT', db);
  const keys: Buffer[] = [];
  let cursor = '0';
  for (let scans = 0; scans < MAX_SCANS && keys.length < SAMPLE_KEYS; scans++) {
    const reply = await call('SCAN', cursor, 'COUNT', KEYS_PER_SCAN);
    if (!Array.isArray(reply) || !Array.isArray(reply[1])) throw new Error('a reply lacks a list');
    const [next, found] = reply as [Buffer, Buffer[]];
    keys.push(...found.filter((key) => !key.equals(RECORD)));
    cursor = next.toString();
    if (cursor === '0') break;
  }
  return keys;
}

/** SCAN orders keys by a hash that no placement uses, so the first keys are a fair sample. */
export async function sampleKeys(
  { backend }: Settings,
  { member, nodes }: ShardSnapshot,
): Promise<Buffer[]> {
  const { address } = nodes[0]!;
  const timeoutMs = 3 * backend.connectTimeoutMs;
  const client = new OperatorClient(address, { ...backend, timeoutMs });
  // The time limit holds for the whole sample, and not only for each command.
  const timer = setTimeout(() => client.close(`no reply within ${timeoutMs} ms`), timeoutMs);
  try {
    return await client.useOnce(() => scanSample(client, backend.db));
  } catch (cause) {
    const where = `shard "${member.name}": ${formatAddress(address)}`;
    throw new Error(`${where}, ${(cause as Error).message}`, { cause });
  } finally {
    clearTimeout(timer);
  }
}
