// Lanes: the connection state that a link must have for a client's commands to share it.

import type { Protocol } from '../resp/bytes.js';

export interface Lane {
  /** A small number, under which each node keeps its link for this lane. */
  readonly id: number;
  readonly protocol: Protocol;
  readonly db: number;
}

export class Lanes {
  private readonly lanes = new Map<string, Lane>();

  constructor(private readonly linksPerNode: number) {}

  /** A client keeps to one of the parallel links, which keeps its commands in order. */
  of(clientId: number, protocol: Protocol, db: number): Lane {
    const key = `${clientId % this.linksPerNode} ${protocol} ${db}`;
    let lane = this.lanes.get(key);
    if (lane === undefined) this.lanes.set(key, (lane = { id: this.lanes.size, protocol, db }));
    return lane;
  }
}

/** For links that carry only the proxy's own questions. */
export const CONTROL_LANE: Lane = { id: -1, protocol: 2, db: 0 };
