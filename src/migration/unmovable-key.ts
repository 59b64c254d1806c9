// The error for a key that cannot be moved. Only the commands on that key fail with it.

export class UnmovableKeyError extends Error {
  constructor(
    readonly key: Buffer,
    message: string,
  ) {
    super(message);
  }
}
