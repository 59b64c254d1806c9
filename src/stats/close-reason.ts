// The reasons for which the proxy closes a client. Each is a label in the metrics.

/** The client has passed a limit. */
export const LIMIT_REASONS = [
  'request_limit',
  'output_limit',
  'subscriber_limit',
  'memory_limit',
  'login_timeout',
  'rights_changed',
] as const;

export const CLOSE_REASONS = [
  ...LIMIT_REASONS,
  'protocol_error',
  'http_request',
  'killed',
  'stream_ended',
  'internal_error',
  'shutdown',
] as const;

export type CloseReason = (typeof CLOSE_REASONS)[number];
