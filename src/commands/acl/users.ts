// Users, which holds the proxy's users, checks their passwords and delays repeated failed logins.

import { setTimeout as sleep } from 'node:timers/promises';
import { LRUCache } from 'lru-cache';
import type { Settings } from '../../config/settings.js';
import { backoffMs, type Backoff } from '../../io/backoff.js';
import { digestOf, User } from './user.js';

const EVERYTHING = { commands: ['@all'], keys: ['*'], channels: ['*'] };
const NOBODY = new User({ ...EVERYTHING, name: '', password: '' });

/** An address may fail to log in this many times before its replies are delayed. */
const FREE_FAILURES = 3;
const PENALTY: Backoff = { firstMs: 100, longestMs: 5000 };
/**
 * A guesser need not wait for a delayed refusal, since no prompt OK already means that it was wrong. So once
 * an address has this many refusals outstanding, all of its logins wait before they are checked.
 */
const GUESSING = { outstanding: 8, waitMs: 250 };
const FAILURES_REMEMBERED = { ms: 60_000, addresses: 10_000 };

export class Users {
  /** The user that a client is before AUTH, or null if clients must log in. */
  anonymous: User | null = null;
  private byName = new Map<string, User>();
  /**
   * The number of failed logins for each client address. A count is forgotten after a minute
   * without a failure, and a successful login does not reset it.
   */
  private readonly failures = new LRUCache<string, number>({
    maxSize: FAILURES_REMEMBERED.addresses,
    sizeCalculation: () => 1,
    ttl: FAILURES_REMEMBERED.ms,
  });

  /** For each address, how many delayed refusals are not due yet, whether or not their clients still wait. */
  private readonly outstanding = new Map<string, number>();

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

  /** True if logging in can put a client in another database. */
  get hasOwnDatabases(): boolean {
    return [...this.byName.values()].some(({ db }) => db !== undefined);
  }

  named(name: string): User | undefined {
    return this.byName.get(name);
  }

  /**
   * Returns the user if the password is right, or null. It does the same work for an unknown name,
   * so that its timing does not reveal which users exist.
   */
  verify(name: string, password: Buffer): User | null {
    const user = this.byName.get(name);
    const isRight = (user ?? NOBODY).hasPassword(digestOf(password));
    return user !== undefined && (isRight || user === this.anonymous) ? user : null;
  }

  isAnyPassword(text: string): boolean {
    const digest = digestOf(Buffer.from(text, 'latin1'));
    return [...this.byName.values()].some((user) => user.hasPassword(digest));
  }

  /** Returns how long a login from this address must wait before its password is checked. */
  waitBeforeLoginMs(host: string): number {
    return (this.outstanding.get(host) ?? 0) >= GUESSING.outstanding ? GUESSING.waitMs : 0;
  }

  /** Counts a failed login. Returns null if it may be refused at once, or else a promise to wait for. */
  penalty(host: string): Promise<void> | null {
    const { outstanding } = this;
    const ms = this.penaltyMs(host);
    if (ms === 0) return null;
    outstanding.set(host, (outstanding.get(host) ?? 0) + 1);
    return sleep(ms, undefined, { ref: false }).then(() => {
      const left = outstanding.get(host)! - 1;
      if (left > 0) outstanding.set(host, left);
      else outstanding.delete(host);
    });
  }

  /** Counts a failed login, and returns how long its reply must be delayed. */
  penaltyMs(host: string): number {
    const count = (this.failures.get(host) ?? 0) + 1;
    this.failures.set(host, count);
    return count <= FREE_FAILURES ? 0 : backoffMs(PENALTY, count - FREE_FAILURES - 1);
  }
}
