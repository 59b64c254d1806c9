// The limit on a client's commands in flight rises with small replies, and drops with large ones.

import { expect, it } from 'vitest';
import { PipelineLimit } from '../../src/server/pipeline-limit.js';

const MIB = 1024 * 1024;

function wideOpen(): PipelineLimit {
  const pipelineLimit = new PipelineLimit();
  for (let n = 0; n < 5000; n++) pipelineLimit.raise();
  return pipelineLimit;
}

it('starts at 32 commands, and rises to 2,048 while replies are small', () => {
  expect(new PipelineLimit().commands).toBe(32);
  expect(wideOpen().commands).toBe(2048);
});

it.each([
  [MIB, 17],
  [16 * MIB, 2],
  [512 * MIB, 2],
])('drops at once for a reply of %i bytes, to %i commands', (bytes, commands) => {
  const pipelineLimit = wideOpen();
  pipelineLimit.fitTo(bytes);
  expect(pipelineLimit.commands).toBe(commands);
});

it('rises again by only one command for each reply', () => {
  const pipelineLimit = new PipelineLimit();
  pipelineLimit.fitTo(16 * MIB);
  pipelineLimit.fitTo(MIB / 64);
  pipelineLimit.raise();
  expect(pipelineLimit.commands).toBe(4);
});

it('goes back to 32 after a pause, unless it was lower', () => {
  const pipelineLimit = wideOpen();
  pipelineLimit.reset();
  expect(pipelineLimit.commands).toBe(32);
  pipelineLimit.fitTo(16 * MIB);
  pipelineLimit.reset();
  expect(pipelineLimit.commands).toBe(2);
});
