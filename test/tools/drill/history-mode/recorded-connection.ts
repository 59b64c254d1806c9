// Wraps one connection to a proxy. It sends each request once, and records what became of it.

import type { Reply } from '../../../../src/resp/decode.js';
import { command } from '../../../../src/resp/encode.js';
import type { Connection } from '../../../support/connection.js';
import { CLOSED } from '../writer-history.js';
import { asError } from '../writer.js';
import { GAVE_UP, OK } from './recording.js';
import type { Clock, Operation } from './recording.js';
import type { Action, Request } from './requests.js';

/** A transaction that the proxy refuses gets its reason inside this error. */
const ABORTED_FOR_MASTERDOWN = /^EXECABORT .*because of: MASTERDOWN /;

interface Result {
  readonly actions: readonly Action[];
  readonly outcome: string;
  readonly error?: string;
}

export class RecordedConnection {
  /** This is set once an operation has been recorded without a reply. */
  isClosed = false;
  private hasGivenUp = false;

  constructor(
    private readonly link: Connection,
    private readonly connection: number,
    private readonly proxy: number,
    private readonly now: Clock,
  ) {}

  /** Sends one pipeline. With `patienceMs`, it hangs up if the replies take longer than that. */
  async send(requests: readonly Request[], patienceMs?: number): Promise<Operation[]> {
    const { link, connection, proxy, now } = this;
    const giveUp = (): void => {
      this.hasGivenUp = true;
      link.close();
    };
    const timer = patienceMs === undefined ? undefined : setTimeout(giveUp, patienceMs);
    const sentAt = now();
    link.socket.write(Buffer.concat(requests.flatMap(({ commands }) => commands.map(command))));
    const operations = await Promise.all(
      requests.map(async (request) => {
        const replies = await Promise.all(request.commands.map(() => link.next())).catch(
          () => null,
        );
        const endedAt = now();
        const { actions, outcome, error } = this.resultOf(request, replies);
        return actions.map((it) => ({ connection, proxy, sentAt, endedAt, outcome, error, ...it }));
      }),
    );
    clearTimeout(timer);
    return operations.flat();
  }

  close(): void {
    this.link.close();
  }

  private resultOf(request: Request, replies: Reply[] | null): Result {
    if (replies === null) {
      this.isClosed = true;
      return { actions: request.attempted, outcome: this.hasGivenUp ? GAVE_UP : CLOSED };
    }
    const actions = request.completed(replies);
    if (actions !== null) return { actions, outcome: OK };
    const { code, message } = asError(replies.at(-1)!);
    const outcome = ABORTED_FOR_MASTERDOWN.test(message) ? 'MASTERDOWN' : code;
    return { actions: request.attempted, outcome, error: message };
  }
}
