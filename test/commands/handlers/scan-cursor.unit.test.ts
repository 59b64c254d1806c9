// Tests the SCAN cursor that the proxy gives clients, which holds a shard and that shard's own
// cursor.

import fc from 'fast-check';
import { describe, expect, it } from 'vitest';
import { decodeCursor, encodeCursor } from '../../../src/commands/handlers/scan.js';

describe('a cursor', () => {
  it('fits in 53 bits, is never 0, and gives back its position', () => {
    const cursors = fc.nat(32).chain((bits) => fc.integer({ min: 0, max: 2 ** bits - 1 }));
    const counts = fc.integer({ min: 1, max: 1024 });
    fc.assert(
      fc.property(counts, fc.nat(), cursors, fc.string(), (shardCount, n, cursor, node) => {
        const position = { shardIndex: n % shardCount, cursor };
        const value = encodeCursor(position, shardCount, node)!;
        expect(Number.isSafeInteger(value) && value > 0).toBe(true);
        expect(decodeCursor(value, shardCount)).toEqual(position);
      }),
      { numRuns: 2000 },
    );
  });

  it('differs from node to node', () => {
    const position = { shardIndex: 1, cursor: 12_345 };
    expect(encodeCursor(position, 4, 'one')).not.toBe(encodeCursor(position, 4, 'another'));
  });

  it('is withheld when there is no room to name its node', () => {
    expect(encodeCursor({ shardIndex: 0, cursor: 2 ** 45 }, 4, 'node')).toBeNull();
  });
});
