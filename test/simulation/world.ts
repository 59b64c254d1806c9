// Gives the simulation seeded random numbers, a virtual clock, and connections that delay and split
// bytes.

import type { Address } from '../../src/io/address.js';
import type {
  Failure,
  Runtime,
  Timer,
  Transport,
  TransportListener,
} from '../../src/shard/runtime.js';

export interface Server {
  /** Returns false to refuse the connection. */
  accept(connection: Connection): boolean;
  receive(connection: Connection, bytes: Buffer): void;
  forget(connection: Connection): void;
}

interface Event {
  readonly at: number;
  action: (() => void) | null;
}

export class World {
  time = 1000;
  readonly servers = new Map<number, Server>();
  /** This is called with whatever a proxy sends, at the moment when it sends it. */
  onSend: (bytes: Buffer) => void = () => {};
  /** The latest event comes first, so that `pop` gives the next one. */
  private readonly events: Event[] = [];

  constructor(private seed: number) {}

  /** Returns the next random number, which is a scrambled counter. */
  random(): number {
    let x = (this.seed = (this.seed + 0x9e3779b9) | 0);
    x = Math.imul(x ^ (x >>> 16), 0x85ebca6b);
    x = Math.imul(x ^ (x >>> 13), 0xc2b2ae35);
    return ((x ^ (x >>> 16)) >>> 0) / 2 ** 32;
  }

  between(low: number, high: number): number {
    return low + this.random() * (high - low);
  }

  chance(probability: number): boolean {
    return this.random() < probability;
  }

  pick<T>(items: readonly T[]): T {
    return items[Math.floor(this.random() * items.length)]!;
  }

  at(at: number, action: () => void): Timer {
    const event: Event = { at, action };
    let place = this.events.length;
    while (place > 0 && this.events[place - 1]!.at <= at) place--;
    this.events.splice(place, 0, event);
    return { cancel: () => (event.action = null) };
  }

  after(ms: number, action: () => void): Timer {
    return this.at(this.time + ms, action);
  }

  run(ms: number, isDone = () => false): void {
    const end = this.time + ms;
    while (!isDone() && this.events.length > 0 && this.events.at(-1)!.at <= end) {
      const { at, action } = this.events.pop()!;
      this.time = at;
      action?.();
    }
    if (!isDone()) this.time = end;
  }
}

export class Connection implements Transport {
  private unsent: Buffer[] = [];
  /**
   * These are the times at which the last bytes in each direction arrive. TCP keeps bytes in order.
   */
  private upAt = 0;
  private downAt = 0;
  private readonly server: Server;

  constructor(
    private readonly world: World,
    address: Address,
    private readonly listener: TransportListener,
    private readonly open: Set<Connection>,
  ) {
    this.server = world.servers.get(address.port)!;
    open.add(this);
    this.up(() => {
      if (this.server.accept(this)) this.down(() => listener.onConnect());
      else this.down(() => this.fail('refused'));
    });
  }

  write(bytes: Buffer, start: number, end: number): void {
    this.world.onSend(bytes.subarray(start, end));
    if (this.unsent.push(Buffer.from(bytes.subarray(start, end))) > 1) return;
    this.world.after(0, () => {
      if (!this.open.has(this)) return;
      this.listener.beforeFlush();
      for (const piece of this.split(Buffer.concat(this.unsent.splice(0)))) {
        this.up(() => this.server.receive(this, piece));
      }
    });
  }

  close(): void {
    if (this.open.delete(this)) this.up(() => this.server.forget(this));
  }

  reply(bytes: Buffer): void {
    for (const piece of this.split(bytes)) {
      this.down(() => {
        this.listener.onBytes(piece, piece.length);
        // A real link's buffer is reused at once.
        piece.fill(0);
      });
    }
  }

  /** Closes the server's end. The reset may overtake replies that are on their way. */
  reset(): void {
    if (this.world.chance(0.5)) this.downAt = 0;
    this.down(() => this.fail('reset'));
  }

  /** Acts as a middlebox that delays what is sent from now on, and resets only the proxy's end. */
  delayAndReset(): void {
    this.upAt = this.world.time + this.world.between(10, 200);
    this.world.after(this.world.between(1, 10), () => this.fail('reset'));
  }

  private fail(kind: Failure['kind']): void {
    if (this.open.delete(this)) this.listener.onClose({ kind, detail: 'simulated' });
  }

  private split(bytes: Buffer): Buffer[] {
    if (!this.world.chance(0.2)) return [bytes];
    const cut = Math.floor(this.world.between(1, bytes.length));
    return [bytes.subarray(0, cut), bytes.subarray(cut)];
  }

  private delay(): number {
    return this.world.chance(0.05) ? this.world.between(2, 12) : this.world.between(0.1, 2);
  }

  private up(action: () => void): void {
    this.upAt = Math.max(this.upAt, this.world.time + this.delay());
    this.world.at(this.upAt, action);
  }

  private down(action: () => void): void {
    this.downAt = Math.max(this.downAt, this.world.time + this.delay());
    this.world.at(this.downAt, () => this.open.has(this) && action());
  }
}

/** This is one proxy's runtime. It counts the resources that it holds, so that leaks show. */
export class SimulatedRuntime implements Runtime {
  readonly connections = new Set<Connection>();
  readonly timers = new Set<Timer>();

  constructor(private readonly world: World) {}

  now(): number {
    return Math.floor(this.world.time);
  }

  random(): number {
    return this.world.random();
  }

  after(ms: number, action: () => void): Timer {
    const timer = this.world.after(Math.max(ms, 1), () => {
      this.timers.delete(timer);
      action();
    });
    this.timers.add(timer);
    return { cancel: () => this.timers.delete(timer) && timer.cancel() };
  }

  connect(address: Address, listener: TransportListener): Transport {
    return new Connection(this.world, address, listener, this.connections);
  }
}
