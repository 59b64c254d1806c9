// Durations with units, in every setting that takes one.

import { expect, it } from 'vitest';
import { millisecondsIn } from '../../src/config/duration.js';
import { loadSettings } from '../../src/config/load.js';
import { SETTING_NAMES } from '../../src/config/schema.js';
import { variableFor } from '../../src/config/variables.js';

const FLEET = { sentinel: 'localhost', shard: 'a' };

it.each(
  Object.entries({
    '0': 0,
    '+30_000': 30_000,
    '250.0': 250,
    '500ms': 500,
    '30s': 30_000,
    '1.1 s': 1100,
    '2m': 120_000,
    '1h': 3_600_000,
  }),
)('reads %s as %d ms', (text, ms) => {
  expect(millisecondsIn(text)).toBe(ms);
});

it.each(['', 's', '-1s', '1.5', '1.000', '0.5ms', '1e3', '2M', '1m30s', '30 sec'])(
  'refuses %j',
  (text) => {
    expect(millisecondsIn(text)).toBeNaN();
  },
);

it.each(SETTING_NAMES.filter((name) => name.endsWith('Ms')))('takes a unit in %s', (name) => {
  expect(loadSettings(FLEET, { [variableFor(name)]: '7s' })).toHaveProperty(name, 7000);
});

it.each(['0s', '600h'])('applies the bounds to %s', (text) => {
  expect(() => loadSettings(FLEET, { KEELWAY_BACKEND_TIMEOUT_MS: text })).toThrow('from 1 to');
});
