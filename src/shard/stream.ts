// Sends one command to one node, and passes on every byte that the node sends from then on.

import type { Address } from '../io/address.js';
import { LF, SIMPLE } from '../resp/bytes.js';
import { command } from '../resp/encode.js';
import type { ShardContext } from './context.js';
import { masterDown } from './errors.js';
import { authCommand } from './link/greeting.js';
import type { Wire } from './runtime.js';

export interface StreamListener {
  /** The bytes are the listener's to keep. */
  onBytes(bytes: Buffer): void;
  onEnd(): void;
}

export function openStream(
  { name, options, runtime }: ShardContext,
  address: Address,
  frame: Buffer,
  listener: StreamListener,
): Wire {
  const auth = authCommand(options.backend);
  /** The reply to AUTH so far; null once the command has been sent. */
  let login: Buffer | null = auth === null ? null : Buffer.alloc(0);
  let hasBegun = false;
  const send = (bytes: Buffer): void => wire.write(bytes, 0, bytes.length);
  const end = (cause: string): void => {
    wire.close();
    if (!hasBegun) listener.onBytes(masterDown(name, cause));
    listener.onEnd();
  };
  const wire = runtime.connect(address, {
    onConnect: () => send(auth === null ? frame : command(auth)),
    onBytes(bytes, length) {
      const piece = Buffer.from(bytes.subarray(0, length));
      hasBegun ||= login === null;
      if (login === null) return listener.onBytes(piece);
      login = Buffer.concat([login, piece]);
      if (login.at(-1) !== LF) return;
      if (login[0] !== SIMPLE) return end("the node rejects the proxy's credentials");
      login = null;
      send(frame);
    },
    beforeFlush() {},
    onClose: ({ detail }) => end(detail),
  });
  return wire;
}
