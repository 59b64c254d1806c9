import { expect, it } from 'vitest';
import { ReconnectDelay } from '../../../src/commands/services/pubsub/reconnect-delay.js';

function setUp() {
  const timers: (() => void)[] = [];
  const after = (_: number, action: () => void) => (timers.push(action), { cancel() {} });
  const [a, b] = [{ runtime: { after } }, { runtime: { after } }];
  const reconnectDelay = new ReconnectDelay();
  const heard: number[] = [];
  const bring = (feed: typeof a, ...messages: number[]) =>
    messages.forEach((it) => reconnectDelay.admit(feed, () => heard.push(it)));
  for (const feed of [a, b]) reconnectDelay.onLink(feed);
  return { a, b, reconnectDelay, bring, heard, timers };
}

it('holds nothing back from a first link', () => {
  const { a, bring, heard } = setUp();
  bring(a, 1, 2);
  expect(heard).toEqual([1, 2]);
});

it('lets the other feeds bring what a returning one has missed, and then loses nothing', () => {
  const { a, b, reconnectDelay, bring, heard, timers } = setUp();
  reconnectDelay.onLink(a);
  bring(a, 3, 4);
  bring(b, 1, 2);
  timers[0]!();
  bring(a, 5);
  expect(heard).toEqual([1, 2, 3, 4, 5]);
});

it('starts afresh when the feed is cut again', () => {
  const { a, b, reconnectDelay, bring, heard, timers } = setUp();
  reconnectDelay.onLink(a);
  bring(a, 1);
  reconnectDelay.onLink(a);
  bring(a, 3);
  timers[0]!();
  bring(b, 2);
  timers[1]!();
  expect(heard).toEqual([1, 2, 3]);
});
