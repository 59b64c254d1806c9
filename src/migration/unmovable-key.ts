// The error for one key that cannot move. It fails the commands on that key, and no others.

export class UnmovableKeyError extends Error {
  constructor(
    readonly key: Buffer,
    message: string,
  ) {
    super(message);
  }
}
