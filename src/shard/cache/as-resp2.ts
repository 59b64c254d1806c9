// Turns the RESP3 reply of a cacheable read into the reply that Redis gives in RESP2. It is right only
// for the commands in `cacheable-reads.ts`: other commands differ between the protocols in other ways.

import { ARRAY, DOUBLE, MAP, NULL, SET } from '../../resp/bytes.js';
import { array, bulk, nil } from '../../resp/encode.js';
import { elementsOf } from '../../resp/reply-scanner.js';

export function asResp2(reply: Buffer): Buffer {
  switch (reply[0]) {
    case NULL:
      return nil(2);
    case DOUBLE:
      return bulk(reply.subarray(1, -2));
    case ARRAY:
    case SET:
    case MAP:
      // The only nested arrays are the pairs of WITHSCORES, which RESP2 gives as one flat list.
      return array(
        elementsOf(reply)
          .flatMap((it) => (it[0] === ARRAY ? elementsOf(it) : it))
          .map(asResp2),
      );
    default:
      return reply;
  }
}
