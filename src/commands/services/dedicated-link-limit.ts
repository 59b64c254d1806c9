// DedicatedLinkLimit, which counts the clients' dedicated links so that they cannot use up the
// nodes' connections.

import type { Settings } from '../../config/settings.js';
import { error } from '../../resp/encode.js';

export class DedicatedLinkLimit {
  count = 0;

  constructor(private readonly limits: Settings['limits']) {}

  /** Returns the error to reply with if this many more links would exceed the limit, or null. */
  refusalOf(links: number): Buffer | null {
    const { borrowedLinks } = this.limits;
    if (this.count + links <= borrowedLinks) return null;
    return error(
      `ERR too many clients are blocked, watching or tracking: limits.borrowedLinks is ${borrowedLinks}`,
    );
  }
}
