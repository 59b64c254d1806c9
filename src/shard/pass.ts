// What a link must show, and read, before it may carry a command: see docs/layout-record.md.

/** The one key that Keelway writes for itself. */
export const RECORD_KEY = '__keelway__:layout';
/** Not GET, so that the nodes' statistics of the clients' commands stay the clients'. */
export const READ_RECORD = ['GETRANGE', RECORD_KEY, 0, -1] as const;
/** A message here is replicated and stores nothing, so a WAIT behind it covers every earlier write. */
export const WAIT_CHANNEL = '__keelway__:wait';
/** The name of a link whose process cannot follow a layout record. */
export const UNFOLLOWING_NAME = 'keelway';

export const LINK_USES = ['data', 'mover', 'probe', 'feed'] as const;
export type LinkUse = (typeof LINK_USES)[number];

export interface Pass {
  /** It changes with the layout that this process follows. */
  nameFor(use: LinkUse): string;
  /** Takes the node's layout record, empty if it has none. Says why it rules a link out, if it does. */
  objectionTo(record: string): string | null;
}
