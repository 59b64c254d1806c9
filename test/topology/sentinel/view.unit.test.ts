// Tests how one sentinel's replies and events are read.

import fc from 'fast-check';
import { describe, expect, it } from 'vitest';
import { EVENTS, readEvent, readView } from '../../../src/topology/sentinel/view.js';

const A = { host: 'node-a', port: 6379 };
const B = { host: 'node-b', port: 6380 };
const AT_A = ['node-a', '6379'];
const AT_B = ['node-b', '6380'];

function master(fields: Record<string, string> = {}): string[] {
  const usual = { name: 'orders', ip: 'node-a', port: '6379', flags: 'master' };
  return Object.entries({ ...usual, 'config-epoch': '3', ...fields }).flat();
}

function replica(fields: Record<string, string> = {}): string[] {
  return Object.entries({ ip: 'node-b', port: '6380', flags: 'slave', ...fields }).flat();
}

describe("a sentinel's replies", () => {
  it('give the epoch, the master and its replicas', () => {
    expect(readView(master(), AT_A, [replica()])).toEqual({
      epoch: 3,
      master: A,
      isMasterDown: false,
      replicas: [{ address: B, isDown: false }],
      failover: null,
    });
  });

  it('tell which nodes are down', () => {
    const replicas = [replica({ flags: 's_down,slave,disconnected' })];
    expect(readView(master({ flags: 's_down,o_down,master' }), AT_A, replicas)).toMatchObject({
      isMasterDown: true,
      replicas: [{ address: B, isDown: true }],
    });
  });

  it.each([
    ['wait_start', 'slave', { phase: 'electing' }],
    ['select_slave', 'slave', { phase: 'promoting', successor: null }],
    ['send_slaveof_noone', 'slave,promoted', { phase: 'promoting', successor: B }],
    ['wait_promotion', 'slave,promoted', { phase: 'promoting', successor: B }],
  ])('show a failover in state %s', (state, flags, failover) => {
    const view = readView(master({ 'failover-state': state }), AT_A, [replica({ flags })]);
    expect(view?.failover).toEqual(failover);
  });

  it.each(['reconf_slaves', 'update_config'])(
    'pair the new epoch with the promoted replica, not the dead master, in state %s',
    (state) => {
      const old = master({ 'config-epoch': '4', flags: 's_down,master', 'failover-state': state });
      expect(readView(old, AT_B, [replica({ flags: 'slave,promoted' })])).toMatchObject({
        epoch: 4,
        master: B,
        isMasterDown: false,
        failover: null,
      });
    },
  );

  it.each([
    ['an unknown name', null, null],
    ['a master that is not a list', 'OK', AT_A],
    ['no address', master(), null],
    ['an address without a port', master(), ['node-a']],
    ['an empty host', master(), ['', '6379']],
    ['port 0', master(), ['node-a', '0']],
    ['port 65536', master(), ['node-a', '65536']],
    ['an epoch that is no number', master({ 'config-epoch': 'soon' }), AT_A],
  ])('give no view with %s', (_, fields, address) => {
    expect(readView(fields, address, [])).toBeNull();
  });

  it('keep the sound replicas beside malformed ones', () => {
    const replicas = [null, [], ['ip'], replica({ port: 'x' }), replica()];
    expect(readView(master(), AT_A, replicas)?.replicas).toEqual([{ address: B, isDown: false }]);
  });
});

describe("a sentinel's events", () => {
  const ofMaster = 'master orders node-a 6379';
  const ofReplica = 'slave node-b:6380 node-b 6380 @ orders node-a 6379';

  it.each([
    ['+try-failover', ofMaster, { phase: 'electing' }],
    ['+elected-leader', ofMaster, { phase: 'promoting', successor: null }],
    ['+selected-slave', ofReplica, { phase: 'promoting', successor: B }],
  ])('%s signals a failover', (channel, payload, failover) => {
    expect(readEvent(channel, payload)).toEqual({ shard: 'orders', failover });
  });

  it.each([
    ['+switch-master', 'orders node-a 6379 node-b 6380'],
    ['-failover-abort-no-good-slave', ofMaster],
    ['+monitor', `${ofMaster} quorum 2`],
    ['+sdown', ofReplica],
    ['+sentinel', 'sentinel 5f3c watcher 26379 @ orders node-a 6379'],
  ])('%s names its shard and starts no failover', (channel, payload) => {
    expect(readEvent(channel, payload)).toEqual({ shard: 'orders', failover: null });
  });

  it('carry IPv6 addresses', () => {
    expect(readEvent('+selected-slave', 'slave [::1]:6380 ::1 6380 @ orders ::1 6379')).toEqual({
      shard: 'orders',
      failover: { phase: 'promoting', successor: { host: '::1', port: 6380 } },
    });
  });

  it.each(['orders-2', 'master', 'slave'])(
    'about a master named %s apply to that master alone',
    (name) => {
      const events = [
        readEvent('+try-failover', `master ${name} node-a 6379`),
        readEvent('+sdown', `slave node-b:6380 node-b 6380 @ ${name} node-a 6379`),
        readEvent('+switch-master', `${name} node-a 6379 node-b 6380`),
      ];
      expect(events.map((event) => event?.shard)).toEqual([name, name, name]);
    },
  );

  it.each([
    ['+switch-master', ''],
    ['+switch-master', 'orders node-a 6379'],
    ['+switch-master', 'orders node-a 6379 node-b port'],
    ['+try-failover', 'master orders'],
    ['+try-failover', 'master orders node-a 70000'],
    ['+selected-slave', 'slave node-b:6380 node-b 6380'],
    ['+selected-slave', 'slave node-b:6380 node-b 6380 @'],
  ])('%s is dropped with the malformed payload "%s"', (channel, payload) => {
    expect(readEvent(channel, payload)).toBeNull();
  });

  it('never name a shard that their payload does not', () => {
    const word = fc.oneof(fc.constantFrom('master', '@', '6379', ''), fc.string());
    const property = fc.property(fc.constantFrom(...EVENTS), fc.array(word), (channel, words) => {
      const payload = words.join(' ');
      const event = readEvent(channel, payload);
      expect(event === null || payload.split(' ').includes(event.shard)).toBe(true);
    });
    fc.assert(property, { seed: 26379, numRuns: 1000 });
  });
});
