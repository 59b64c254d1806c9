// Runs one command on one node, over a new link that is closed after the reply.
//
// Nothing is held or resent, and the node may be in any state. This is how SCRIPT KILL reaches a
// master whose shared links are stuck behind the script.

import { formatAddress, type Address } from '../../io/address.js';
import { ErrorReply } from '../../resp/decode.js';
import { error } from '../../resp/encode.js';
import type { ShardContext } from '../context.js';
import { inDoubt, masterDown } from '../errors.js';
import type { LinkProfile } from './link-profile.js';
import { loginQuestions } from './handshake.js';
import { Link, rawControlRequest } from './link.js';

export function sendOneOffCommand(
  context: ShardContext,
  address: Address,
  profile: LinkProfile,
  frame: Buffer,
): Promise<Buffer> {
  const { backend } = context.options;
  return new Promise((resolve) => {
    let isSent = false;
    const finish = (reply: Buffer): void => {
      deadline.cancel();
      link.close();
      resolve(reply);
    };
    const fail = (detail: string): void =>
      finish((isSent ? inDoubt : masterDown)(context.name, `${formatAddress(address)}: ${detail}`));
    const deadline = context.runtime.after(backend.timeoutMs, () =>
      fail(`no reply within ${backend.timeoutMs} ms`),
    );
    const link = new Link(context, address, null, { onFailure: ({ detail }) => fail(detail) });
    link.ask(loginQuestions(profile, backend), ({ auth, hello, select }) => {
      if (auth instanceof ErrorReply) return fail("the node rejects the proxy's credentials");
      const refusal = profile.protocol === 3 && hello instanceof ErrorReply ? hello : select;
      if (refusal instanceof ErrorReply) return finish(error(refusal.message));
      isSent = true;
      link.send(
        rawControlRequest(frame, (_, bytes, start, end) =>
          finish(Buffer.from(bytes.subarray(start, end))),
        ),
      );
    });
  });
}
