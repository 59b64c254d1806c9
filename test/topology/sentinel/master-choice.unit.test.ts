// Tests which master the sentinels' vote gives, and when a running proxy follows it.

import { describe, expect, it } from 'vitest';
import {
  MasterChoice,
  SETTLE_MS,
  type MasterState,
} from '../../../src/topology/sentinel/master-choice.js';
import { countVotes, type Voter } from '../../../src/topology/sentinel/vote.js';

const addressOf = (id: string) => ({ host: `10.0.0.${id.charCodeAt(0)}`, port: 26379 });
const node = (host: string) => ({ host, port: 6379 });

/**
 * Reads sentinels written as `a:2B:bc`: sentinel a names master B at epoch 2, and lists b and c. One
 * that ends with `?` is not in the settings, and one that ends with `@` is there by a host name.
 */
function voters(text: string): Voter[] {
  return [...text.matchAll(/(\w):(\d)(\w):(\w*)([?@]?)/g)].map(
    ([, id, epoch, master, lists, suffix]) => ({
      id,
      address: suffix === '@' ? { host: 'sentinel.test', port: 26379 } : addressOf(id),
      isConfigured: suffix !== '?',
      listed: [...lists].map((it) => ({ id: it, address: addressOf(it) })),
      view: {
        epoch: Number(epoch),
        master: node(master),
        isMasterDown: false,
        replicas: [{ address: node(master === 'A' ? 'B' : 'A'), isDown: false }],
        failover: null,
      },
    }),
  );
}

describe('the vote', () => {
  it.each([
    ['nobody until a sentinel answers', '', []],
    ['a higher epoch that the others list', 'a:1A:bc b:2B:ac c:1A:ab', ['B']],
    ['a higher epoch of a sentinel that has just been reset', 'a:1A:bc b:2B: c:1A:ab', ['B']],
    ['a higher epoch of a learnt sentinel', 'a:1A:b b:2B:a?', ['B']],
    ['the majority within one epoch', 'a:0A:bc b:0B:ac c:0B:ab', ['B']],
    ['the majority against a stranger with a higher epoch', 'a:0A:b b:0A:a x:9X:', ['A']],
    ['the majority against one that it no longer lists', 'a:0B:b b:0B:a c:5A:ab', ['B']],
    [
      'the configured sentinels against an unknown one and its peers',
      'a:0A:b b:0A:a x:9X:yz y:9X:xz? z:9X:xy?',
      ['A'],
    ],
    [
      'a failover while a stranger is there',
      'a:0A:bc b:1B:ac c:0A:ab? x:9X:yz y:9X:xz? z:9X:xy?',
      ['B'],
    ],
    ['a sentinel with peers against one without', 'a:0A:b b:0A:a? x:9X:', ['A']],
    ['a failover that a sentinel without peers has missed', 'a:1A: b:2B:ac? c:2B:ab?', ['B']],
    [
      'neither of two fleets, whatever their sizes',
      'a:0A:b b:0A:a? x:9X:yz y:9X:xz? z:9X:xy?',
      ['X', 'A'],
    ],
    ['both of two equal sides', 'a:0A:b b:0B:a', ['A', 'B']],
  ])('goes to %s', (_, sentinels, leaders) => {
    for (const order of [voters(sentinels), voters(sentinels).reverse()]) {
      expect(countVotes(order).leaders.map(({ master }) => master.host)).toEqual(leaders);
    }
  });
});

describe('a proxy that follows master B at epoch 2', () => {
  /** Returns what the proxy does at once, and what it does after the vote has stood for a while. */
  function outcomes(sentinels: string, masterState: MasterState, configured: number) {
    const choice = new MasterChoice();
    const decide = (text: string, now: number) => {
      const decision = choice.decide(countVotes(voters(text)), { now, configured, masterState });
      return 'masterAtEpoch' in decision ? decision.masterAtEpoch.master.host : decision.kind;
    };
    const learnt = configured === 1 ? '?' : '';
    decide(`a:2B:bcg b:2B:acg${learnt} c:2B:abg${learnt}`, 0);
    return [decide(sentinels, 1), decide(sentinels, 1 + SETTLE_MS)].join(' then ');
  }

  it.each<[string, string, MasterState, number, string]>([
    ['no sentinel answers', '', 'gone', 3, 'B then B'],
    ['one sentinel reports a failover', 'a:3A:bc b:2B:ac c:2B:ab', 'master', 3, 'A then A'],
    ['only the leader of a failover answers', 'a:3A:bc', 'master', 3, 'A then A'],
    ['only a stale sentinel answers', 'a:1A:bc', 'master', 3, 'B then B'],
    ['only a stale sentinel answers and B is dead', 'a:1A:bc', 'gone', 3, 'B then B'],
    ['a stale sentinel has demoted B', 'a:1A:bc', 'replica', 3, 'hold then A'],
    ['all monitor another master', 'a:0C:bc b:0C:ac c:0C:ab', 'master', 3, 'hold then C'],
    ['all are rebuilt and list a dead one', 'x:0C:yg y:0C:xg', 'gone', 3, 'C then C'],
    ['two of five are rebuilt and B is dead', 'x:0C:y y:0C:x', 'gone', 5, 'hold then C'],
    ['two of five are strangers and B works', 'x:0C:y y:0C:x', 'master', 5, 'hold then hold'],
    ['a stranger is all that answers', 'x:9X:', 'master', 3, 'B then B'],
    [
      'its one address leads to strangers',
      'x:9X:y y:9X:x? b:2B:c? c:2B:b?',
      'master',
      1,
      'B then B',
    ],
    [
      'its one name leads to new sentinels',
      'x:0X:y@ y:0X:x? b:2B:c? c:2B:b?',
      'master',
      1,
      'hold then X',
    ],
    ['its sentinels are split evenly', 'a:2B:b b:2C:a', 'master', 3, 'hold then hold'],
  ])('when %s', (_, sentinels, masterState, configured, expected) => {
    expect(outcomes(sentinels, masterState, configured)).toBe(expected);
  });
});

describe('a proxy that has heard a series of votes', () => {
  /** Lets each vote stand for a while, and returns the master that the proxy uses after each. */
  function mastersAfter(configured: number, votes: [string, MasterState][]) {
    const choice = new MasterChoice();
    let now = 0;
    return votes.map(([text, masterState]) => {
      const decide = () =>
        choice.decide(countVotes(voters(text)), {
          now: (now += SETTLE_MS),
          configured,
          masterState,
        });
      decide();
      const decision = decide();
      return 'masterAtEpoch' in decision ? decision.masterAtEpoch.master.host : decision.kind;
    });
  }

  it('follows a failover of its own fleet while a stranger leads the vote', () => {
    const stranger = 'x:9X:y y:9X:x?';
    expect(
      mastersAfter(1, [
        ['a:2B:bc b:2B:ac? c:2B:ab?', 'master'],
        [`${stranger} b:2B:c? c:2B:b?`, 'gone'],
        [`${stranger} b:3A:c? c:2B:b?`, 'gone'],
      ]),
    ).toEqual(['B', 'B', 'A']);
  });

  it('does not take a fleet that it has seen beside its own, when its own is frozen', () => {
    expect(
      mastersAfter(3, [
        ['a:2B:b b:2B:a x:9X:', 'master'],
        ['x:9X:', 'gone'],
        ['a:2B:b b:2B:a x:9X:', 'master'],
      ]),
    ).toEqual(['B', 'B', 'B']);
  });

  it('does not keep writing to a stranger once its former fleet answers again', () => {
    expect(
      mastersAfter(3, [
        ['a:2B:bc b:2B:ac c:2B:ab', 'master'],
        ['x:9X:', 'gone'],
        ['a:2B:bc x:9X:', 'master'],
        ['a:2B:bc b:2B:ac x:9X:', 'master'],
        ['x:9X:', 'gone'],
      ]),
    ).toEqual(['B', 'X', 'hold', 'B', 'B']);
  });

  it('follows a failover among sentinels whose epochs have started again', () => {
    expect(
      mastersAfter(5, [
        ['a:5B:bcde b:5B:acde c:5B:abde d:5B:abce e:5B:abcd', 'master'],
        ['a:0B:b b:0B:a', 'master'],
        ['a:1A:b b:1A:a', 'gone'],
      ]),
    ).toEqual(['B', 'B', 'A']);
  });
});
