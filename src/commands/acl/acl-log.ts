// AclLog, which records failed logins and refused commands for ACL LOG, and logs them at a bounded rate.

import { throttled, type Logger } from '../../log.js';

export interface Denial {
  readonly reason: 'auth' | 'command' | 'key' | 'channel';
  readonly context: 'toplevel' | 'multi';
  /** The command, key or channel that was refused, with one character per byte. */
  readonly object: string;
  readonly username: string;
}

export interface AclLogEntry extends Denial {
  readonly id: number;
  count: number;
  /** The latest client, as CLIENT LIST shows it. */
  clientInfo: string;
  /** Both times are in Unix milliseconds. */
  readonly createdAt: number;
  updatedAt: number;
}

/** Redis has the same limit, and also counts equal denials within a minute as one entry. */
const MAX_ENTRIES = 128;
const GROUPED_MS = 60_000;

export class AclLog {
  /** The entries, with the most recently updated first. */
  entries: AclLogEntry[] = [];
  failedLogins = 0;
  private nextId = 0;
  /** Each kind has its own limit, so that a flood of one does not hide the other. */
  private readonly warn: Record<'login' | 'command', ReturnType<typeof throttled>>;

  constructor(log: Logger) {
    this.warn = { login: throttled(log), command: throttled(log) };
  }

  /** `facts` go to the proxy's log, and must hold no text that the client has chosen. */
  add(denial: Denial, clientInfo: string, facts: object): void {
    const now = Date.now();
    const isSame = (it: AclLogEntry): boolean =>
      it.reason === denial.reason &&
      it.context === denial.context &&
      it.object === denial.object &&
      it.username === denial.username &&
      now - it.updatedAt < GROUPED_MS;
    const entry = this.entries.find(isSame) ?? {
      ...denial,
      id: this.nextId++,
      count: 0,
      clientInfo,
      createdAt: now,
      updatedAt: now,
    };
    Object.assign(entry, { count: entry.count + 1, clientInfo, updatedAt: now });
    this.entries = [entry, ...this.entries.filter((it) => it !== entry)].slice(0, MAX_ENTRIES);

    if (denial.reason !== 'auth') return this.warn.command(facts, 'a command was refused');
    this.failedLogins++;
    this.warn.login(facts, 'a login failed');
  }
}
