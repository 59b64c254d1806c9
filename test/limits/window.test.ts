// A client's window opens with small replies and narrows with large ones.

import { expect, it } from 'vitest';
import { Window } from '../../src/server/window.js';

const MIB = 1024 * 1024;

function wideOpen(): Window {
  const window = new Window();
  for (let n = 0; n < 5000; n++) window.widen();
  return window;
}

it('starts at 32 commands, and opens to 2,048 while replies are small', () => {
  expect(new Window().commands).toBe(32);
  expect(wideOpen().commands).toBe(2048);
});

it.each([
  [MIB, 17],
  [16 * MIB, 2],
  [512 * MIB, 2],
])('narrows at once for a reply of %i bytes, to %i commands', (bytes, commands) => {
  const window = wideOpen();
  window.fitTo(bytes);
  expect(window.commands).toBe(commands);
});

it('opens again by only one command for each reply', () => {
  const window = new Window();
  window.fitTo(16 * MIB);
  window.fitTo(MIB / 64);
  window.widen();
  expect(window.commands).toBe(4);
});

it('goes back to 32 after a pause, unless it was narrower', () => {
  const window = wideOpen();
  window.reset();
  expect(window.commands).toBe(32);
  window.fitTo(16 * MIB);
  window.reset();
  expect(window.commands).toBe(2);
});
