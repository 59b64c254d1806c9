// Status, doctor, switchover and reshard's checks talk to each server through this connection. It
// uses ioredis, which `keelway serve` must never load.

import type { Socket } from 'node:net';
import { AbstractConnector, Command, Redis, type RedisOptions } from 'ioredis';
import type { Reply } from '../resp/decode.js';
import { command, type Word } from '../resp/encode.js';
import { ControlConnection, ReplyError, UNEXPECTED_REPLY } from '../topology/control-connection.js';
import { failureOfParser, toReply } from '../topology/control-reply.js';

/** With these options, ioredis sends exactly the commands that it is given, and each at most once. */
const SEND_ONLY_ONCE = {
  // A command such as SENTINEL FAILOVER or CLIENT PAUSE must never be repeated, or sent late.
  retryStrategy: null,
  reconnectOnError: null,
  autoResendUnfulfilledCommands: false,
  autoResubscribe: false,
  enableOfflineQueue: false,
  enableAutoPipelining: false,
  // These would send HELLO, INFO, CLIENT SETINFO and CLIENT MAINT_NOTIFICATIONS, which the user may
  // have no right to. ioredis gets no password and no database either, so it sends no AUTH or SELECT.
  protocol: 2,
  enableReadyCheck: false,
  disableClientInfo: true,
  maintNotifications: 'disabled',
} as const satisfies RedisOptions;

/** With DEBUG=* ioredis prints the arguments of every command, so this one keeps its own hidden. */
class AuthCommand extends Command {
  readonly #bytes: Buffer;

  constructor(words: readonly Word[]) {
    super('AUTH', [], { replyEncoding: 'utf8' });
    this.#bytes = command(words);
  }

  override toWritable(): Buffer {
    return this.#bytes;
  }
}

function commandFor(words: readonly Word[], replyEncoding: 'utf8' | null): Command {
  const [first, ...args] = words;
  const name = String(first);
  if (name === 'AUTH') return new AuthCommand(words);
  // ioredis throws on the reply to a SUBSCRIBE whose name is not in lower case.
  return new Command(name === 'SUBSCRIBE' ? 'subscribe' : name, args, { replyEncoding });
}

/** Hands ioredis a socket that is connected already, so that it is set up just as a proxy's is. */
function connectorFor(socket: Socket): RedisOptions['Connector'] {
  return class extends AbstractConnector {
    constructor() {
      super(0);
    }

    connect(): Promise<Socket> {
      return Promise.resolve(socket);
    }
  };
}

export class OperatorClient extends ControlConnection {
  private redis: Redis | null = null;
  private decoders: ((frame: Buffer) => void)[] = [];
  private unanswered = 0;

  /** Works like `call`, but gives the reply's strings as Buffers, since keys need not be UTF-8. */
  callForBytes(...words: Word[]): Promise<unknown> {
    return this.request(() => this.sendCommand(commandFor(words, null), (reply) => reply));
  }

  protected async attach(socket: Socket): Promise<void> {
    const Connector = connectorFor(socket);
    const redis = (this.redis = new Redis({ ...SEND_ONLY_ONCE, lazyConnect: true, Connector }));
    redis.on('error', (error: Error) => this.close(failureOfParser(error).message));
    await redis.connect();
    // ioredis reads through `receive` from now on, so that the limit on a reply's size holds.
    this.decoders = socket.listeners('data') as typeof this.decoders;
    socket.removeAllListeners('data');
  }

  protected send(words: readonly Word[]): Promise<Reply> {
    return this.sendCommand(commandFor(words, 'utf8'), toReply);
  }

  protected receive(frame: Buffer): void {
    // Only a subscriber gets more replies than it has sent commands.
    if (this.unanswered-- <= 0 && this.redis!.mode !== 'subscriber')
      throw new Error(UNEXPECTED_REPLY);
    for (const decode of this.decoders) decode(frame);
  }

  private async sendCommand<T>(it: Command, convert: (reply: unknown) => T): Promise<T> {
    this.unanswered++;
    try {
      return convert(await this.redis!.sendCommand(it));
    } catch (cause) {
      const { name, message } = cause as Error;
      if (name === 'ReplyError') throw new ReplyError(message);
      this.close(failureOfParser(cause as Error).message);
      throw cause;
    }
  }
}
