// Sends one command to one node, and passes on every byte that the node sends from then on.

import type { Address } from '../../io/address.js';
import { LF, SIMPLE } from '../../resp/bytes.js';
import { command, type Word } from '../../resp/encode.js';
import type { ShardContext } from '../context.js';
import { authCommand } from './handshake.js';
import type { Transport } from '../runtime.js';

export interface StreamListener {
  /** Receives bytes from the node. `bytes` is overwritten after this call. */
  onBytes(bytes: Buffer): void;
  onEnd(cause: string): void;
}

/**
 * Connects, logs in, runs the `setup` commands, and then sends `frame`. Each command waits for the
 * previous reply, because Redis refuses PSYNC while an earlier reply is unsent.
 */
export function openStream(
  { options, runtime }: ShardContext,
  address: Address,
  frame: Buffer,
  listener: StreamListener,
  setup: readonly Word[][] = [],
): Transport {
  const auth = authCommand(options.backend);
  const steps = auth === null ? [...setup] : [auth, ...setup];
  /** The first byte of the reply to `steps[0]`, once it has arrived. */
  let replyType: number | undefined;

  function sendNext(): void {
    const bytes = steps.length > 0 ? command(steps[0]!) : frame;
    replyType = undefined;
    transport.write(bytes, 0, bytes.length);
  }

  function end(cause: string): void {
    transport.close();
    listener.onEnd(cause);
  }

  const transport = runtime.connect(address, {
    onConnect: sendNext,
    onBytes(bytes, length) {
      if (steps.length === 0) return listener.onBytes(bytes.subarray(0, length));
      replyType ??= bytes[0];
      if (bytes[length - 1] !== LF) return;
      const step = steps.shift()!;
      if (replyType === SIMPLE) return sendNext();
      end(`the node rejects ${step === auth ? "the proxy's credentials" : String(step[0])}`);
    },
    beforeFlush() {},
    onClose: ({ detail }) => end(detail),
  });
  return transport;
}
