// Reads a range of a master's replication backlog with PSYNC, as a replica would.
//
// A PSYNC for bytes that have left the backlog starts a full sync, which forks the master. The
// proxy cannot rule that out by checking first, because a busy master may drop the bytes between
// the check and the PSYNC. So a guard script makes the check on the master. It goes in the same
// packet as the PSYNC, with its reply turned off, and publishes a message to this link if the bytes
// are gone. Redis refuses PSYNC on a link that has output waiting, so that message stops the full
// sync.

import type { Address } from '../../io/address.js';
import { LF } from '../../resp/bytes.js';
import { command, type Word } from '../../resp/encode.js';
import type { ShardContext } from '../context.js';
import type { Replication } from '../link/node-state.js';
import { BACKLOG_CHANNELS } from '../link/epoch-guard.js';
import type { Timer } from '../runtime.js';
import { openStream } from '../link/raw-stream.js';

const MAX_BYTES = 16 * 1024 * 1024;
const TIMEOUT_MS = 500;
const GONE = 'not-in-the-backlog';
const PONG = '+PONG\r\n';

/**
 * The guard script. Its arguments are the channel, the replication id and the first byte wanted.
 */
export const GUARD_SCRIPT = `
local info = redis.pcall('INFO', 'replication')
local function field(name) return type(info) == 'string' and info:match('\\n' .. name .. ':(%w+)') end
local first, wanted = tonumber(field('repl_backlog_first_byte_offset') or ''), tonumber(ARGV[3])
if field('master_replid') ~= ARGV[2] or field('repl_backlog_active') ~= '1' or wanted < first then
  redis.call('PUBLISH', ARGV[1], '${GONE}')
end`;

export interface BacklogQuery {
  readonly master: Address;
  readonly replication: Replication;
  /**
   * The address that the reader announces, which must be a node of the shard that Sentinel already
   * knows. The master briefly lists the reader as a replica, and Sentinel would remember a new
   * address for ever.
   */
  readonly alias: Address;
  readonly from: number;
  readonly to: number;
}

/**
 * Returns true if the range was in the backlog when the master last reported, and is small enough
 * to read.
 */
export function isInBacklog({ replication: { backlog }, from, to }: BacklogQuery): boolean {
  return backlog !== null && to - from <= MAX_BYTES && from + 1 >= backlog.firstByte;
}

function pipelineOf(...commands: Word[][]): Buffer {
  return Buffer.concat(commands.map(command));
}

/** Calls `then` once, with the bytes after offset `from`, or with null if they cannot be read. */
export function readBacklog(
  context: ShardContext,
  { master, replication, alias, from, to }: BacklogQuery,
  then: (stream: Buffer | null) => void,
): Timer {
  const channel = BACKLOG_CHANNELS + Math.floor(context.runtime.random() * 2 ** 50).toString(32);
  const guardFor = (id: string): Word[][] => [
    ['CLIENT', 'REPLY', 'SKIP'],
    ['EVAL', GUARD_SCRIPT, 0, channel, id, from + 1],
  ];
  let onBytes = readTrial;
  let text = '';
  let filled = 0;

  function cancel(): void {
    deadline.cancel();
    transport.close();
  }

  function finish(stream: Buffer | null): void {
    cancel();
    then(stream);
  }

  /**
   * Reads the outcome of a trial run of the guard, with a replication id that no node has. The
   * PSYNC is sent only if the guard published its message, which shows that it works on this node.
   */
  function readTrial(bytes: Buffer): void {
    text += bytes.toString('latin1');
    if (!text.endsWith(PONG)) return;
    if (!text.includes(`\r\n${GONE}\r\n`)) return finish(null);
    text = '';
    onBytes = readStatus;
    const request = pipelineOf(...guardFor(replication.id), ['PSYNC', replication.id, from + 1]);
    transport.write(request, 0, request.length);
  }

  function readStatus(bytes: Buffer): void {
    const end = bytes.indexOf(LF);
    text += bytes.toString('latin1', 0, end === -1 ? bytes.length : end);
    if (end === -1) return;
    if (!text.startsWith('+CONTINUE')) return finish(null);
    const stream = Buffer.allocUnsafe(to - from);
    onBytes = (more) => {
      filled += more.copy(stream, filled);
      if (filled === stream.length) finish(stream);
    };
    onBytes(bytes.subarray(end + 1));
  }

  const deadline = context.runtime.after(TIMEOUT_MS, () => finish(null));
  const transport = openStream(
    context,
    master,
    pipelineOf(['HELLO', 3], ['SUBSCRIBE', channel], ...guardFor('none'), ['PING']),
    { onBytes: (bytes) => onBytes(bytes), onEnd: () => finish(null) },
    [['REPLCONF', 'ip-address', alias.host, 'listening-port', alias.port]],
  );
  return { cancel };
}
