// The time that a proxy gets to follow a new layout record, and the two limits that must fit within it.

/** A reshard waits this long for proxies to leave the old layout. Then it kills the links that are left. */
export const FENCE_GRACE_MS = 2000;

/** A proxy prepares its new shards for at most this long, so that it follows before its links are killed. */
export const PREPARE_SHARDS_MS = 0.75 * FENCE_GRACE_MS;

/** A process that has not run for this long may have missed the grace, and had its links killed. */
export const PROCESS_STALL_MS = 0.5 * FENCE_GRACE_MS;
