// Models one shard under Sentinel, and the faults that can happen to it.

import type { ShardTopology } from '../../src/topology/topology.js';
import { Node } from './node.js';
import type { SimulatedRuntime, World } from './world.js';

const BACKLOG_BYTES = 20_000;

export interface Subscriber {
  readonly runtime: SimulatedRuntime;
  hear(topology: ShardTopology): void;
}

export class Fleet {
  readonly nodes: Node[] = [];
  readonly subscribers: Subscriber[] = [];
  master: Node;
  /** Sentinel's news may be this late, as when events are lost and only polls get through. */
  newsDelayMs = 3;
  isFailingOver = false;
  /** This holds the time of each promotion. */
  readonly promotions: number[] = [];
  /** This is the `repl-diskless-sync-delay` of a master that restarts. */
  syncDelayMs = 0;
  private readonly newsAt = new Map<Subscriber, number>();

  constructor(
    private readonly world: World,
    replicas: number,
  ) {
    for (let port = 0; port <= replicas; port++) this.nodes.push(new Node(world, port, this.nodes));
    for (const node of this.nodes) node.backlogBytes = BACKLOG_BYTES;
    this.master = this.nodes[0]!;
    for (const node of this.replicas) node.follow(this.master);
  }

  get replicas(): Node[] {
    return this.nodes.filter((node) => node !== this.master);
  }

  announce(kind: 'up' | 'down' | 'failing-over', successor?: Node): void {
    const topology: ShardTopology = {
      kind,
      master: this.master.address,
      replicas: this.replicas.map(({ address, state, priority }) => ({
        address,
        isDown: state === 'dead',
        priority,
      })),
      ...(successor && { successor: successor.address }),
    };
    for (const subscriber of this.subscribers) {
      const due = this.world.time + this.world.between(0, this.newsDelayMs);
      const at = Math.max(this.newsAt.get(subscriber) ?? 0, due);
      this.newsAt.set(subscriber, at);
      this.world.at(at, () => subscriber.hear(topology));
    }
  }

  /** Takes the steps of Sentinel's failover, at about Sentinel's pace up to the promotion. */
  failOver({ isSwitchover = false, isCalledOff = false, isForced = false } = {}): void {
    const { world, master: old } = this;
    if (this.isFailingOver) return;
    this.isFailingOver = true;
    if (isSwitchover) old.isPaused = true;
    const end = (): void => {
      this.isFailingOver = old.isPaused = false;
      old.resume();
      this.announce('up');
    };
    world.after(isSwitchover ? world.between(1, 100) : 0, () => {
      this.announce('failing-over');
      world.after(world.between(150, 220), () => {
        const [successor] = this.replicas
          .filter((node) => node.state === 'running' && node.master === old && node.priority > 0)
          .filter((node) => node.id === old.id || (old.hasRestarted && node.offset > 0))
          .map((node) => ({ node, rank: this.rankOf(node, isForced) }))
          .sort((a, b) => a.node.priority - b.node.priority || b.rank - a.rank)
          .map(({ node }) => node);
        if (successor === undefined || isCalledOff) return end();
        this.announce('failing-over', successor);
        successor.promote();
        this.promotions.push(world.time);
        successor.killClients();
        if (isSwitchover)
          world.after(world.between(1, 20), () => this.demote(old, successor, false));
        world.after(world.between(30, 300), () => {
          this.master = successor;
          end();
          for (const node of this.replicas) {
            world.after(world.between(0, node === old ? 500 : 50), () =>
              this.demote(node, this.master, true),
            );
          }
        });
      });
    });
  }

  /** Ends every fault, so that the final data can be audited. */
  heal(): void {
    for (const node of this.nodes) {
      node.isCutOff = node.isLoading = false;
      if (node.state === 'frozen') node.state = 'running';
      node.resume();
    }
  }

  /** In a forced failover Sentinel goes by offsets that are seconds old, so any replica may win. */
  private rankOf(node: Node, isForced: boolean): number {
    return isForced ? this.world.random() : node.offset;
  }

  private demote(node: Node, master: Node, killsClients: boolean): void {
    if (node === this.master && killsClients) return;
    if (node.state === 'dead' || node.master === master) return;
    if (node.state === 'frozen' || (killsClients && this.isFailingOver)) {
      return void this.world.after(100, () => this.demote(node, this.master, true));
    }
    node.follow(master);
    node.isPaused = false;
    if (killsClients) node.killClients();
    node.resume();
  }
}

function freeze(world: World, node: Node, ms: number): void {
  if (node.state !== 'running') return;
  node.state = 'frozen';
  world.after(ms, () => {
    if (node.state === 'frozen') node.state = 'running';
    node.resume();
  });
}

function noticeSoon(world: World, fleet: Fleet): void {
  world.after(world.between(100, 400), () => fleet.failOver());
}

export const FAULTS = {
  plannedFailover: (_: World, fleet: Fleet) => fleet.failOver({ isForced: true }),
  switchover: (_: World, fleet: Fleet) => fleet.failOver({ isSwitchover: true }),
  calledOff: (_: World, fleet: Fleet) => fleet.failOver({ isCalledOff: true }),
  kill(world: World, fleet: Fleet) {
    fleet.master.kill();
    noticeSoon(world, fleet);
  },
  freeze(world: World, fleet: Fleet) {
    freeze(world, fleet.master, world.between(300, 1200));
    noticeSoon(world, fleet);
  },
  busy: (world: World, fleet: Fleet) => freeze(world, fleet.master, world.between(50, 700)),
  killAhead(world: World, fleet: Fleet) {
    for (const node of fleet.replicas) node.isCutOff = true;
    world.after(world.between(10, 150), () => FAULTS.kill(world, fleet));
  },
  restartEmpty(world: World, fleet: Fleet) {
    fleet.master.syncsAfter = world.time + fleet.syncDelayMs;
    fleet.master.restartEmpty();
  },
  restartFromSnapshot(world: World, fleet: Fleet) {
    fleet.master.syncsAfter = world.time + fleet.syncDelayMs;
    fleet.master.restartFromSnapshot();
  },
  /** Another client's large values push the proxies' writes out of the backlog. */
  flood(world: World, fleet: Fleet) {
    for (let ms = 0; ms < 200; ms += world.between(1, 10))
      world.after(ms, () => fleet.master.publish(BACKLOG_BYTES / 10));
  },
  reload(world: World, fleet: Fleet) {
    const node = world.pick(fleet.nodes);
    node.isLoading = true;
    world.after(world.between(1, 200), () => (node.isLoading = false));
  },
  killLinks: (world: World, fleet: Fleet) => world.pick(fleet.nodes).killClients(),
  delayAndResetLinks(world: World, fleet: Fleet) {
    for (const connection of world.pick(fleet.subscribers).runtime.connections)
      connection.delayAndReset();
  },
  replicaLag(world: World, fleet: Fleet) {
    const node = world.pick(fleet.replicas);
    node.isCutOff = true;
    world.after(world.between(20, 600), () => {
      node.isCutOff = false;
      node.replicateSoon();
    });
  },
  replicaFreeze: (world: World, fleet: Fleet) =>
    freeze(world, world.pick(fleet.replicas), world.between(50, 800)),
  replicaRestart(world: World, fleet: Fleet) {
    const node = world.pick(fleet.replicas);
    if (node.master !== null) node.restartEmpty();
  },
  lateNews: (world: World, fleet: Fleet) => void (fleet.newsDelayMs = world.between(50, 600)),
};

export type Fault = keyof typeof FAULTS;
