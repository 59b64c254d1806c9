// The proxy's users, and logging in.

import type { Settings } from '../../config/settings.js';
import { digestOf, User } from './user.js';

const EVERYTHING = { commands: ['@all'], keys: ['*'], channels: ['*'] };
const NOBODY = new User({ ...EVERYTHING, name: '', password: '' });

/** From the fourth failure in a row, an address waits 100 ms, then twice as long each time. */
const FAILURES = { free: 3, firstMs: 100, longestMs: 5000, forgottenMs: 60_000, addresses: 10_000 };

export class Users {
  /** Who a client is before AUTH: null when it must log in. */
  anonymous: User | null = null;
  private byName = new Map<string, User>();
  /** By address, least recent first. */
  private readonly failures = new Map<string, { count: number; at: number }>();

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
    const { failures } = this;
    const now = performance.now();
    const before = failures.get(host);
    const count =
      before !== undefined && now - before.at < FAILURES.forgottenMs ? before.count + 1 : 1;
    failures.delete(host);
    failures.set(host, { count, at: now });
    if (failures.size > FAILURES.addresses) failures.delete(failures.keys().next().value!);
    if (count <= FAILURES.free) return 0;
    return Math.min(FAILURES.firstMs * 2 ** (count - FAILURES.free - 1), FAILURES.longestMs);
  }
}
