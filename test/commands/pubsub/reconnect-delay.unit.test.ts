// After a subscriber link reconnects, its messages are delayed so that they keep their order.

import { expect, it } from 'vitest';
import { ReconnectDelay } from '../../../src/commands/services/pubsub/reconnect-delay.js';

function setUp() {
  const timers: (() => void)[] = [];
  const after = (_: number, action: () => void) => (timers.push(action), { cancel() {} });
  const [a, b] = [{ runtime: { after } }, { runtime: { after } }];
  const reconnectDelay = new ReconnectDelay();
  const heard: number[] = [];
  const receive = (link: typeof a, ...messages: number[]) =>
    messages.forEach((it) => reconnectDelay.admit(link, () => heard.push(it)));
  for (const link of [a, b]) reconnectDelay.onLink(link);
  return { a, b, reconnectDelay, receive, heard, timers };
}

it('holds nothing back from a first link', () => {
  const { a, receive, heard } = setUp();
  receive(a, 1, 2);
  expect(heard).toEqual([1, 2]);
});

it('delays a reconnected link so that the others can deliver what it missed, and loses nothing', () => {
  const { a, b, reconnectDelay, receive, heard, timers } = setUp();
  reconnectDelay.onLink(a);
  receive(a, 3, 4);
  receive(b, 1, 2);
  timers[0]!();
  receive(a, 5);
  expect(heard).toEqual([1, 2, 3, 4, 5]);
});

it('restarts the delay when the link is cut again', () => {
  const { a, b, reconnectDelay, receive, heard, timers } = setUp();
  reconnectDelay.onLink(a);
  receive(a, 1);
  reconnectDelay.onLink(a);
  receive(a, 3);
  timers[0]!();
  receive(b, 2);
  timers[1]!();
  expect(heard).toEqual([1, 2, 3]);
});
