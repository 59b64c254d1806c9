// `keelway doctor` on the rights that each of the proxy's features needs.

import { afterAll, beforeAll, beforeEach, describe, expect, it, onTestFinished } from 'vitest';
import { parseSettings } from '../../../src/config/parse.js';
import { diagnose } from '../../../src/operations/doctor/doctor.js';
import {
  startFleet,
  type Fleet,
  type LocalNode,
} from '../../../src/operations/local-fleet/fleet.js';
import { Connection } from '../../support/connection.js';
import { configFor } from '../../support/proxy.js';

const LOGIN = { username: 'app', password: 'hunter2' };
const EVERYTHING = '~* &* +@all';
const PROMOTE = { failover: { onMasterRestart: 'promote' } };

async function setUser(servers: readonly LocalNode[], rules: string) {
  const words = `SETUSER app ${rules}`.split(' ');
  await Promise.all(servers.map((server) => server.call('ACL', ...words)));
}

const grant = (servers: readonly LocalNode[], rules: string) =>
  setUser(servers, `reset on >${LOGIN.password} ${rules}`);

describe('doctor, with restricted users', () => {
  let fleet: Fleet;
  let nodes: LocalNode[];
  beforeAll(async () => {
    fleet = await startFleet({
      shards: 1,
      replicas: 1,
      sentinels: 3,
      downAfterMs: 60_000,
    });
    nodes = fleet.shards[0]!.nodes;
  });
  beforeEach(() => grant([...nodes, ...fleet.sentinels], EVERYTHING));
  afterAll(() => fleet.stop());

  async function findings(config: object = {}) {
    const all = { ...configFor(fleet), backend: LOGIN, sentinel: LOGIN, ...config };
    return (await diagnose(parseSettings(all))).findings;
  }

  async function missing(config: object = {}) {
    return (await findings(config))
      .filter(({ code }) => code === 'missing-rights')
      .map(({ message, fix }) => ({ message, rules: fix.split('ACL SETUSER app ')[1]! }));
  }

  /** The rules that doctor asks for in the findings that mention this loss. */
  async function rulesFor(loss: string, config: object = {}) {
    const all = await missing(config);
    return all.filter(({ message }) => message.includes(loss)).map(({ rules }) => rules);
  }

  describe.each([
    ['ACL DRYRUN', ''],
    ['a transaction', ' -acl'],
  ])('through %s', (_, method) => {
    it.each([
      ['-touch', 'LRU or LFU', '+touch'],
      ['-eval -subscribe -client|reply', 'backlog', '+eval +subscribe +client|reply'],
      ['resetchannels &__keelway__:wait', 'backlog', '+subscribe &__keelway__:* +publish'],
      ['-publish', 'backlog', '+publish'],
      ['-publish', 'no header', '+publish'],
      ['resetchannels', 'no header', '+publish &__keelway__:*'],
      ['-exec', 'EXECABORT', '+exec'],
      ['-client|setname -client|list', 'onMasterRestart', '+client|setname +client|list'],
      ['-config|get -client|info', 'switchover', '+config|get +client|info'],
    ])('finds what %s costs (%s), and its fixes work', async (lack, loss, rules) => {
      await grant(nodes, `${EVERYTHING} ${lack}${method}`);
      expect(await rulesFor(loss, PROMOTE)).toEqual([rules]);
      for (const it of await missing(PROMOTE)) await setUser(nodes, it.rules);
      expect(await missing(PROMOTE)).toEqual([]);
    });

    it('finds the rights that the near cache lacks, but only if it is on', async () => {
      await grant(nodes, `${EVERYTHING} -client|tracking -pttl${method}`);
      const config = { cache: { prefixes: ['hot:'] } };
      expect(await rulesFor('near cache', config)).toEqual(['+client|tracking +pttl']);
      expect(await rulesFor('near cache')).toEqual([]);
    });

    it("accepts TOUCH on the application's keys alone", async () => {
      await grant(nodes, `~app:* &* +@all${method}`);
      expect(await rulesFor('LRU or LFU')).toEqual([]);
    });

    it('publishes nothing, and runs no command that changes a server', async () => {
      await grant(nodes, EVERYTHING + method);
      const servers = [...nodes, ...fleet.sentinels];
      await Promise.all(nodes.map((node) => node.call('CONFIG', 'RESETSTAT')));
      const listener = await Connection.open(nodes[0]!.address);
      onTestFinished(() => listener.close());
      await listener.call('PSUBSCRIBE', '__keelway__:*');
      expect(await missing(PROMOTE)).toEqual([]);
      // A message that the trial had published would arrive ahead of this reply.
      expect(String(await listener.call('PING'))).toMatch(/^pong/);
      const stats = await Promise.all(servers.map((server) => server.info('commandstats')));
      const ran = stats
        .flatMap((it) => Object.entries(it))
        .filter(([, text]) => !text.startsWith('calls=0,'))
        .map(([name]) => name);
      expect(ran).toContain('cmdstat_config|get');
      expect(ran.join()).not.toMatch(/touch|eval|psync|_set\b|\|set\b|kill|failover|pause/);
    });
  });

  it('finds that +@read +@write leave out MULTI and EXEC', async () => {
    await grant(nodes, '~* +@read +@write +info +role');
    expect(await rulesFor('EXECABORT')).toEqual(['+multi +exec']);
  });

  it('asks for no rights to features that are turned off', async () => {
    await grant(nodes, `${EVERYTHING} -touch -subscribe -psync -replconf -client|reply`);
    const config = { reads: { from: 'master' }, failover: { inspectBacklog: false } };
    expect(await missing(config)).toEqual([]);
  });

  it('asks for SENTINEL FAILOVER on behalf of promote only when that is set', async () => {
    await grant(fleet.sentinels, `${EVERYTHING} -sentinel|failover`);
    expect(await rulesFor('onMasterRestart', PROMOTE)).toEqual(['+sentinel|failover']);
    expect(await rulesFor('onMasterRestart')).toEqual([]);
  });

  it('says so when it cannot try SENTINEL FAILOVER for promote', async () => {
    await grant(fleet.sentinels, `${EVERYTHING} -acl`);
    const untried = async (config?: object) =>
      (await findings(config)).filter(({ code }) => code === 'untried-rights');
    expect(await untried()).toEqual([]);
    const notes = await untried(PROMOTE);
    expect(notes.map(({ message }) => message)).toEqual([
      'these rights could not be tried safely: +sentinel|failover',
    ]);
    expect(JSON.stringify(notes)).not.toContain(LOGIN.password);
    await setUser(fleet.sentinels, '+acl|dryrun');
    expect(await untried(PROMOTE)).toEqual([]);
  });
});
