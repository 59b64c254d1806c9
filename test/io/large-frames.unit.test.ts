// The memory of a large frame is reused, but never while anybody holds it.

import { beforeEach, expect, it } from 'vitest';
import { dropFreeFrames, keepBytes, releaseFrame, takeFrame } from '../../src/io/large-frames.js';

const SIZE = 200_000;

beforeEach(dropFreeFrames);

it('reuses a frame for one of a similar size, once its last holder has released it', () => {
  const frame = takeFrame(SIZE);
  const kept = keepBytes(frame, 10, SIZE);
  releaseFrame(frame);
  expect(takeFrame(SIZE).buffer === frame.buffer).toBe(false);
  releaseFrame(kept);
  expect(takeFrame(SIZE + 100).buffer === frame.buffer).toBe(true);
  expect(takeFrame(SIZE).buffer === frame.buffer).toBe(false);
});

it('copies a short span, which then does not depend on its frame', () => {
  const frame = takeFrame(SIZE).fill('a');
  const kept = keepBytes(frame, 0, 10);
  frame.fill('b');
  expect(String(kept)).toBe('a'.repeat(10));
});

it('does not reuse a buffer that came from elsewhere', () => {
  const foreign = Buffer.alloc(takeFrame(SIZE).buffer.byteLength);
  releaseFrame(keepBytes(foreign, 0, SIZE));
  expect(takeFrame(SIZE).buffer === foreign.buffer).toBe(false);
});
