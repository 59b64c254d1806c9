// This is the connection over which a running proxy asks sentinels and nodes about the topology.
//
// It does not use ioredis, because loading that would make every sidecar larger and slower to
// start.

import type { Socket } from 'node:net';
import type { Address } from '../io/address.js';
import { ErrorReply, type Reply } from '../resp/decode.js';
import { command, type Word } from '../resp/encode.js';
import {
  ControlConnection,
  ReplyError,
  UNEXPECTED_REPLY,
  type ControlOptions,
} from './control-connection.js';
import { parseControlReply } from './control-reply.js';

export class ControlClient extends ControlConnection {
  private output: Socket | null = null;
  private onMessage: ((channel: string, payload: string) => void) | null = null;
  /** Holds one callback for each command that awaits its reply, the oldest first. */
  private readonly unanswered: ((reply: Reply) => void)[] = [];

  async subscribe(
    channels: readonly string[],
    onMessage: (channel: string, payload: string) => void,
  ): Promise<void> {
    this.onMessage = onMessage;
    await Promise.all(channels.map((channel) => this.call('SUBSCRIBE', channel)));
  }

  protected attach(socket: Socket): void {
    this.output = socket;
  }

  protected send(words: readonly Word[]): Promise<Reply> {
    return new Promise((resolve, reject) => {
      this.output!.write(command(words));
      this.unanswered.push((reply) =>
        reply instanceof ErrorReply ? reject(new ReplyError(reply.message)) : resolve(reply),
      );
    });
  }

  protected receive(frame: Buffer): void {
    const reply = parseControlReply(frame);
    if (this.onMessage !== null && Array.isArray(reply) && reply[0] === 'message') {
      const [, channel, payload] = reply;
      if (typeof channel === 'string' && typeof payload === 'string')
        this.onMessage(channel, payload);
      return;
    }
    const deliver = this.unanswered.shift();
    if (deliver === undefined) throw new Error(UNEXPECTED_REPLY);
    deliver(reply);
  }
}

/** Runs `use` on a connection that is closed afterwards. */
export function withControlClient<T>(
  address: Address,
  options: ControlOptions,
  use: (client: ControlClient) => Promise<T>,
): Promise<T> {
  return new ControlClient(address, options).useOnce(use);
}
