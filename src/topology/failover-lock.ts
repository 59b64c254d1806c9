// Lets one process at a time change a shard's master. The lock is the name of a connection to the
// present master, so it stores nothing, and is released when that connection closes.

import { setTimeout as sleep } from 'node:timers/promises';
import type { ControlConnection } from './control-connection.js';

const LOCK_NAME = 'keelway-failover';
const HOLDERS = new RegExp(
  `^id=(\\d+) addr=(\\S+) .*\\bname=${LOCK_NAME} age=\\d+ idle=(\\d+)`,
  'gm',
);
const HEARTBEAT_MS = 1000;
/** A holder that has been silent this long has lost its machine, or is frozen. */
const ABANDONED_SECONDS = 10;
/** Two processes that ask at the same instant both give way, and try again after a random pause. */
const TRIES = { count: 4, pauseMs: 40 };

export class LockTakenError extends Error {
  constructor(readonly holder: string) {
    super(`another change of this shard's master is under way, from ${holder}`);
  }
}

export class FailoverLock {
  private readonly heartbeat = setInterval(
    () => void this.node.call('PING').catch(() => {}),
    HEARTBEAT_MS,
  );

  /** Opens `node`, a connection to the master. Rejects with a LockTakenError if the lock is held. */
  static async take(node: ControlConnection): Promise<FailoverLock> {
    try {
      await node.open();
      for (let tries = 1; ; tries++) {
        const holder = await otherHolderOn(node);
        if (holder === null) return new FailoverLock(node);
        if (tries === TRIES.count) throw new LockTakenError(holder);
        await node.call('CLIENT', 'SETNAME', '');
        await sleep(Math.random() * TRIES.pauseMs);
      }
    } catch (error) {
      node.close();
      throw error;
    }
  }

  private constructor(private readonly node: ControlConnection) {}

  /** Rejects if the connection has been lost, since another process may have taken the lock since. */
  async check(): Promise<void> {
    await this.node.call('PING').catch((cause: Error) => {
      throw new Error(`the connection that locks the shard was lost: ${cause.message}`, { cause });
    });
  }

  release(): void {
    clearInterval(this.heartbeat);
    this.node.close();
  }
}

/** Finds the address of the lock's live holder in the reply to CLIENT LIST. */
export function lockHolderIn(clients: string): string | null {
  const holders = [...clients.matchAll(HOLDERS)];
  return (
    holders.find(([, , , idleSeconds]) => Number(idleSeconds) < ABANDONED_SECONDS)?.[2] ?? null
  );
}

/** The name is set before the list is read, so of any two processes at least one sees the other. */
async function otherHolderOn(node: ControlConnection): Promise<string | null> {
  const [, own, list] = await Promise.all([
    node.call('CLIENT', 'SETNAME', LOCK_NAME),
    node.call('CLIENT', 'INFO'),
    node.call('CLIENT', 'LIST', 'TYPE', 'normal'),
  ]);
  if (typeof own !== 'string' || typeof list !== 'string') throw new Error('it lists no clients');
  for (const [, id, address, idleSeconds] of list.matchAll(HOLDERS)) {
    if (own.startsWith(`id=${id!} `)) continue;
    if (Number(idleSeconds) < ABANDONED_SECONDS) return address!;
    await node.call('CLIENT', 'KILL', 'ID', id!);
  }
  return null;
}
