// A relay in front of a node that answers marked commands itself, as no real node would.

import { onTestFinished } from 'vitest';
import { formatAddress, type Address } from '../../../src/io/address.js';
import { bulk, command } from '../../../src/resp/encode.js';
import { requestsIn } from '../../../src/resp/request-scanner.js';
import { openRelay } from '../../support/relay.js';

/** A command that holds this word gets the forgery for a reply, and never reaches the node. */
export const MARK = 'forged';

/** The node echoes this in the command's place, which keeps the forgery in its turn. */
const STAND_IN = command(['ECHO', MARK]);
const ECHOED = bulk(MARK).toString();

/** Resolves with its address. */
export async function startForger(node: Address, forgery: string, mark = MARK): Promise<string> {
  const address = await openRelay(onTestFinished, node, (near, far) => {
    near.on('data', (chunk: Buffer) => {
      if (!chunk.includes(mark)) return void far.write(chunk);
      const frames = Array.from(requestsIn(chunk), ({ frame }) =>
        frame.includes(mark) ? STAND_IN : frame,
      );
      far.write(Buffer.concat(frames));
    });
    far.on('data', (chunk: Buffer) =>
      near.write(
        chunk.toString('latin1').replaceAll(ECHOED, () => forgery),
        'latin1',
      ),
    );
  });
  return formatAddress(address);
}
