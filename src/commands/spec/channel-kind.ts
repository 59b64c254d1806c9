// The three kinds of subscription: to a channel, to a pattern and to a shard channel.

export type ChannelKind = 'channel' | 'pattern' | 'shard';

/** The letter that each kind's commands and messages start with, as in PSUBSCRIBE and `pmessage`. */
export const PREFIXES = { channel: '', pattern: 'p', shard: 's' } as const;
export const CHANNEL_KINDS = Object.keys(PREFIXES) as ChannelKind[];
