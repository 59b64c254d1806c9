// Reads `addressMap`, which is a mapping of announced to reachable addresses, or text such as `a=b,
// c=d`.

import { z } from 'zod';
import { patternKey, type AddressMap, type AddressPattern } from '../io/address-map.js';
import { parseAddressPattern } from './endpoint.js';
import { isMapping } from './fields.js';
import { withKind } from './field-kinds.js';
import { BadValue } from './problem.js';

type Entry = readonly [announced: string, reachable: unknown];

const FORMS = 'must be lines of "announced: reachable", or the text "announced=reachable, ..."';

function entriesOf(value: unknown): Entry[] {
  if (isMapping(value)) return Object.entries(value);
  if (typeof value !== 'string') throw new BadValue(FORMS);
  const pairs = value.split(/[,\n]/).filter((pair) => pair.trim() !== '');
  return pairs.map((pair) => {
    const sides = pair.split('=');
    if (sides.length !== 2) throw new BadValue(FORMS);
    return [sides[0]!, sides[1]];
  });
}

function readSide(value: unknown, side: string): AddressPattern {
  try {
    return parseAddressPattern(typeof value === 'string' ? value.trim() : '');
  } catch (error) {
    if (!(error instanceof BadValue)) throw error;
    throw new BadValue(`${side} is not valid: ${error.message}`);
  }
}

function readTarget(announced: AddressPattern, value: unknown): AddressPattern {
  const target = readSide(value, 'the reachable address');
  if (announced.port === undefined && target.port !== undefined) {
    throw new BadValue(
      'a host alone keeps its port; give the announced port too, or leave out the reachable one',
    );
  }
  return target;
}

function readMap(value: unknown, context: z.core.$RefinementCtx): AddressMap {
  const map = new Map<string, AddressPattern>();

  function attempt(path: string[], read: () => void): void {
    try {
      read();
    } catch (error) {
      if (!(error instanceof BadValue)) throw error;
      context.addIssue({ code: 'custom', path, message: error.message });
    }
  }

  function readEntry([text, target]: Entry, n: number): void {
    // A key is shown only once it is known to be an address, since a URL may hold a password.
    attempt([], () => {
      const announced = readSide(text, `the announced address of entry ${n + 1}`);
      attempt([text.trim()], () => {
        if (map.has(patternKey(announced))) throw new BadValue('is mapped twice');
        map.set(patternKey(announced), readTarget(announced, target));
      });
    });
  }

  attempt([], () => entriesOf(value).forEach(readEntry));
  return map;
}

export const addressMap: z.ZodType<AddressMap> = withKind(z.unknown().transform(readMap), {
  is: 'map',
});
