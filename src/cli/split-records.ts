// Splits a stream of bytes at a separator, without decoding it.

/** Yields the records that each chunk completes. The last record needs no separator after it. */
export async function* splitRecords(
  input: AsyncIterable<Buffer>,
  separator: number,
): AsyncGenerator<Buffer[]> {
  let unfinished: Buffer[] = [];
  for await (const chunk of input) {
    const records: Buffer[] = [];
    let start = 0;
    for (let end; (end = chunk.indexOf(separator, start)) >= 0; start = end + 1) {
      records.push(Buffer.concat([...unfinished, chunk.subarray(start, end)]));
      unfinished = [];
    }
    if (start < chunk.length) unfinished.push(chunk.subarray(start));
    if (records.length > 0) yield records;
  }
  if (unfinished.length > 0) yield [Buffer.concat(unfinished)];
}
