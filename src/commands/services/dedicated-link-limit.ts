// Counts the links that clients hold for themselves, so that they cannot use up the nodes' connections.

import type { Settings } from '../../config/settings.js';
import { error } from '../../resp/encode.js';

export class DedicatedLinkLimit {
  count = 0;

  constructor(private readonly limits: Settings['limits']) {}

  /** The error to reply with when there is no room for this many more, or null. */
  refusalOf(links: number): Buffer | null {
    const { borrowedLinks } = this.limits;
    if (this.count + links <= borrowedLinks) return null;
    return error(
      `ERR too many clients are blocked, watching or tracking: limits.borrowedLinks is ${borrowedLinks}`,
    );
  }
}
