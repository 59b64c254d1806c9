// Runs the clients of one simulated proxy, and records all that they do.

import { decodeReply, type Reply } from '../../src/resp/decode.js';
import { command } from '../../src/resp/encode.js';
import type { LinkProfiles } from '../../src/shard/link/link-profile.js';
import { ANY_KEY, Caller, hashKey, Request, type Access } from '../../src/shard/request.js';
import type { Shard } from '../../src/shard/shard.js';
import type { World } from './world.js';

/** `lie` and `forgery` are scripts that write, and then return a READONLY error. */
type Form = 'read' | 'miss' | 'write' | 'no-op' | 'transaction' | 'script' | 'lie' | 'forgery';

export interface Operation {
  readonly proxy: number;
  readonly client: number;
  readonly form: Form;
  /** This is the operation's position among all the sends and replies of the run. */
  readonly sentAt: number;
  answeredAt: number;
  /**
   * These are the simulated times at which it was submitted, last put on a link, answered, and
   * given up on.
   */
  readonly times: { submitted: number; wired: number; answered: number; gaveUp: number };
  readonly key: string;
  /**
   * This is what a write adds to its key's list, or what a no-op fails to remove. It is null for a
   * read.
   */
  readonly id: string | null;
  readonly replies: Reply[];
}

export interface Target {
  readonly proxy: number;
  readonly shard: Shard;
  readonly profiles: LinkProfiles;
  readonly keys: readonly string[];
}

function commandsFor(form: Form, key: string, id: string): [Access, string[][]] {
  const push = ['RPUSH', key, id];
  if (form === 'read') return ['read', [['LRANGE', key]]];
  if (form === 'miss') return ['read', [['LRANGE', key, 'with-nil']]];
  if (form === 'write') return ['write', [push]];
  if (form === 'no-op') return ['write', [['LREM', key, id]]];
  if (form === 'transaction') return ['write', [['MULTI'], push, ['EXEC']]];
  return ['opaque-write', [['EVAL', form, key, id]]];
}

export class Clients {
  readonly operations: Operation[] = [];
  unanswered = 0;
  private readonly forms: readonly Form[];
  private clock = 0;
  private connections = 0;

  constructor(
    private readonly world: World,
    private readonly loadEnd: number,
    lie: 'lie' | 'forgery',
    readsPerTenWrites: number,
  ) {
    const others = ['miss', 'no-op', 'transaction', 'script', lie] as const;
    this.forms = [
      ...Array<Form>(readsPerTenWrites).fill('read'),
      ...Array<Form>(5).fill('write'),
      ...others,
    ];
    world.onSend = (bytes) => {
      const [, n] = /\nw(\d+)\r/.exec(bytes.toString('latin1')) ?? [];
      if (n !== undefined) this.operations[Number(n)]!.times.wired = world.time;
    };
  }

  /** A client with a `timeoutMs` hangs up when a pipeline takes longer, and connects again. */
  connect(target: Target, timeoutMs = Infinity): void {
    const id = ++this.connections;
    this.drive(target, new Caller(id, target.profiles.of(id, 2, 0)), timeoutMs);
  }

  /** Sends a pipeline, and the next either after its replies or regardless of them. */
  private drive(target: Target, caller: Caller, timeoutMs: number): void {
    const { world } = this;
    if (world.time > this.loadEnd || caller.connection.hasInputEnded) return;
    const again = (): unknown =>
      world.after(world.between(0, 50), () => this.drive(target, caller, timeoutMs));
    const waits = timeoutMs < Infinity || world.chance(0.7);
    let left = world.pick([1, 1, 2, 5]);
    const pipeline = Array.from({ length: left }, () =>
      this.send(target, caller, () => --left === 0 && waits && again()),
    );
    if (!waits) again();
    if (timeoutMs === Infinity) return;
    world.after(timeoutMs, () => {
      if (left === 0) return;
      caller.connection.hasInputEnded = true;
      for (const { times } of pipeline) times.gaveUp = world.time;
      this.connect(target, timeoutMs);
    });
  }

  private send({ proxy, shard, keys }: Target, caller: Caller, then: () => void): Operation {
    const { world, operations } = this;
    const [key, form] = [world.pick(keys), world.pick(this.forms)];
    const id = `w${operations.length}`;
    const [access, commands] = commandsFor(form, key, id);
    const operation: Operation = {
      proxy,
      client: caller.id,
      form,
      sentAt: this.clock++,
      answeredAt: Infinity,
      times: { submitted: world.time, wired: -Infinity, answered: Infinity, gaveUp: Infinity },
      key,
      id: access === 'read' ? null : id,
      replies: [],
    };
    operations.push(operation);
    const frame = Buffer.concat(commands.map(command));
    const keyHash = access === 'opaque-write' ? ANY_KEY : hashKey(Buffer.from(key), 0, key.length);
    let isSubmitted = false;
    const deliver = (_: Request, bytes: Buffer, start: number): void => {
      if (operation.replies.push(decodeReply(bytes, start)) > 1) return;
      operation.answeredAt = this.clock++;
      operation.times.answered = world.time;
      this.unanswered--;
      // The near cache answers from within `submit`.
      if (isSubmitted) then();
      else world.after(0, then);
    };
    const request = new Request({ deliver }, caller, access, keyHash, frame, 0, frame.length);
    request.skippedReplies = commands.length - 1;
    this.unanswered++;
    shard.submit(request);
    isSubmitted = true;
    return operation;
  }
}
