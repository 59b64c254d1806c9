// Tests the index that finds which PSUBSCRIBE patterns match a channel.

import { expect, it } from 'vitest';
import { PatternIndex } from '../../../src/commands/services/pubsub/pattern-index.js';

it('finds the patterns that match a channel, whatever they start with', () => {
  const index = new PatternIndex();
  const matching = ['*', 'news.*', 'news.sport', 'n?ws.*', '[mn]ews*', '\\news.*', 'news.sport*'];
  for (const pattern of [...matching, 'news', 'other.*', 'news.sports*', 'news.?', 'news*'])
    index.add(pattern);
  index.delete('news*');
  expect([...index.matching('news.sport')].sort()).toEqual(matching.sort());
});
