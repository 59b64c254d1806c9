// The proxy's users, and logging in.

import { LRUCache } from 'lru-cache';
import type { Settings } from '../../config/settings.js';
import { backoffMs, type Backoff } from '../../io/backoff.js';
import { digestOf, User } from './user.js';

const EVERYTHING = { commands: ['@all'], keys: ['*'], channels: ['*'] };
const NOBODY = new User({ ...EVERYTHING, name: '', password: '' });

/** An address may fail to log in this many times in a row before its replies are delayed. */
const FREE_FAILURES = 3;
const PENALTY: Backoff = { firstMs: 100, longestMs: 5000 };
const FAILURES_REMEMBERED = { ms: 60_000, addresses: 10_000 };

export class Users {
  /** Who a client is before AUTH: null when it must log in. */
  anonymous: User | null = null;
  private byName = new Map<string, User>();
  /** Counts the failed logins in a row, by the client's address. */
  private readonly failures = new LRUCache<string, number>({
    maxSize: FAILURES_REMEMBERED.addresses,
    sizeCalculation: () => 1,
    ttl: FAILURES_REMEMBERED.ms,
  });

  constructor(auth: Settings['auth']) {
    this.configure(auth);
  }

  configure({ password, users }: Settings['auth']): void {
    const isOpen = password === undefined && users.length === 0;
    const own =
      isOpen || password !== undefined
        ? [{ ...EVERYTHING, name: 'default', password: password ?? '' }]
        : [];
    this.byName = new Map([...own, ...users].map((user) => [user.name, new User(user)]));
    this.anonymous = isOpen ? this.byName.get('default')! : null;
  }

  named(name: string): User | undefined {
    return this.byName.get(name);
  }

  /** Does the same work whether the name, the password or neither is right. */
  verify(name: string, password: Buffer): User | null {
    const user = this.byName.get(name);
    const isRight = (user ?? NOBODY).hasPassword(digestOf(password));
    return user !== undefined && (isRight || user === this.anonymous) ? user : null;
  }

  /** Notes a failure, and returns how long its reply must wait. */
  penaltyMs(host: string): number {
    const count = (this.failures.get(host) ?? 0) + 1;
    this.failures.set(host, count);
    return count <= FREE_FAILURES ? 0 : backoffMs(PENALTY, count - FREE_FAILURES - 1);
  }
}
