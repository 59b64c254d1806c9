// Models a Redis node with lists that only grow, a replication stream, and the ways in which it
// fails.

import { array, bulk, command, error, integer, nil, OK, simple } from '../../src/resp/encode.js';
import { RequestScanner } from '../../src/resp/request-scanner.js';
import { GUARD_SCRIPT } from '../../src/shard/master/backlog-reader.js';
import type { Connection, Server, World } from './world.js';

export interface Entry {
  readonly key: string | null;
  readonly id: string;
  readonly frame: Buffer;
  /**
   * This is the offset after the entry. A write that changed nothing has an entry too, which takes
   * no bytes.
   */
  readonly end: number;
  /** This is the time at which the write ran. */
  readonly at: number;
  /** This names the process that ran the write. */
  readonly runId: string;
}

interface Client {
  readonly id: number;
  readonly scanner: RequestScanner;
  /** These commands have arrived and have not run. */
  readonly backlog: string[][];
  transaction: string[][] | 'aborted' | null;
  skipsReply: boolean;
  /** These are the keys that the client is to hear of, once it has turned tracking on. */
  tracked?: Set<string>;
  /** These replies have yet to be written to the client. */
  output: Buffer[];
}

const READONLY = "READONLY You can't write against a read only replica.";
const LOADING = error('LOADING Redis is loading the dataset in memory');
const WRITES = ['RPUSH', 'LREM', 'EVAL'];
const NOTHING = Buffer.alloc(0);

export class Node implements Server {
  readonly address;
  state: 'running' | 'frozen' | 'dead' = 'running';
  isLoading = false;
  isPaused = false;
  master: Node | null = null;
  /** While this is set, a replica gets nothing from its master. */
  isCutOff = false;
  /**
   * The entries are both the data and the replication stream: a key's list is made of its entries.
   */
  entries: Entry[] = [];
  id: string;
  priority = 100;
  backlogBytes = 1024 * 1024;
  /** This counts how often PSYNC has asked for bytes that the backlog lacked. */
  forks = 0;
  /** A master starts no full sync before this time. */
  syncsAfter = 0;
  private startedAt = -Infinity;
  private runId: string;
  private former = { id: '0', offset: -2 };
  private lastClientId = 0;
  private readonly clients = new Map<Connection, Client>();
  private isReplicationDue = false;

  constructor(
    private readonly world: World,
    port: number,
    private readonly peers: readonly Node[],
  ) {
    this.address = { host: 'node', port };
    this.id = this.newId();
    this.runId = this.newId();
    world.servers.set(port, this);
  }

  get offset(): number {
    return this.entries.at(-1)?.end ?? 0;
  }

  get hasRestarted(): boolean {
    return this.startedAt > -Infinity;
  }

  get isLinkUp(): boolean {
    const { master } = this;
    return master !== null && master.state !== 'dead' && !this.isCutOff && master.id === this.id;
  }

  accept(connection: Connection): boolean {
    if (this.state === 'dead') return false;
    const id = ++this.lastClientId;
    this.clients.set(connection, {
      id,
      scanner: new RequestScanner(),
      backlog: [],
      transaction: null,
      skipsReply: false,
      output: [],
    });
    return true;
  }

  receive(connection: Connection, bytes: Buffer): void {
    const client = this.clients.get(connection);
    if (client === undefined) return connection.reset();
    const { scanner, backlog } = client;
    scanner.feed(bytes);
    while (scanner.next()) {
      backlog.push(Array.from({ length: scanner.args.count }, (_, n) => scanner.args.text(n)));
    }
    this.serve(connection, client);
  }

  forget(connection: Connection): void {
    // A frozen process finds the bytes that came before the close when it wakes.
    if (this.state !== 'frozen') this.clients.delete(connection);
  }

  killClients(): void {
    for (const connection of this.clients.keys()) connection.reset();
    this.clients.clear();
  }

  kill(): void {
    this.state = 'dead';
    this.killClients();
  }

  restartEmpty(): void {
    this.kill();
    Object.assign(this, { state: 'running', entries: [], isPaused: false, isLoading: false });
    this.id = this.newId();
    this.runId = this.newId();
    this.former = { id: '0', offset: -2 };
    this.startedAt = this.world.time;
    this.resume();
  }

  /** Restarts the node as if from a snapshot that lacks its latest entries. */
  restartFromSnapshot(): void {
    const { id, entries } = this;
    this.restartEmpty();
    this.entries = entries.slice(0, Math.floor(entries.length / 2));
    this.former = { id, offset: this.offset };
  }

  /** Runs whatever has been waiting for a thaw or the end of a pause. */
  resume(): void {
    for (const [connection, client] of [...this.clients]) this.serve(connection, client);
    for (const node of this.peers) node.replicateSoon();
  }

  promote(): void {
    this.master = null;
    this.isCutOff = false;
    this.former = { id: this.id, offset: this.offset };
    this.id = this.newId();
  }

  follow(master: Node): void {
    this.master = master;
    this.replicateSoon();
  }

  /** Adds traffic that no proxy sent, such as Sentinel's hellos. */
  publish(size = 1): void {
    if (this.master === null && this.state === 'running' && !this.isPaused)
      this.append(null, 'hello', command(['PUBLISH', 'channel', 'hello'.repeat(size)]));
  }

  replicateSoon(): void {
    if (this.isReplicationDue || this.master === null) return;
    this.isReplicationDue = true;
    this.world.after(
      this.world.chance(0.1) ? this.world.between(3, 40) : this.world.between(0.1, 3),
      () => {
        this.isReplicationDue = false;
        this.replicate();
      },
    );
  }

  private replicate(): void {
    const { master } = this;
    if (master?.state !== 'running' || this.state !== 'running' || this.isCutOff) return;
    if (master.master !== null) return;
    const continues = master.former.id === this.id && this.offset <= master.former.offset;
    if (this.id !== master.id) {
      if (!continues && this.world.time < master.syncsAfter)
        return void this.world.at(master.syncsAfter, () => this.replicateSoon());
      // A write that left no trace is not in the stream, so it is not in the new master's history.
      if (continues) this.entries = master.entries.filter(({ end }) => end <= this.offset);
      this.former = continues ? master.former : { id: '0', offset: -2 };
      if (!continues) this.entries = [...master.entries];
      this.id = master.id;
    }
    const missing = master.entries.slice(this.entries.length);
    const count = this.world.chance(0.7) ? missing.length : Math.ceil(missing.length / 2);
    this.entries.push(...missing.slice(0, count));
    if (count < missing.length) this.replicateSoon();
  }

  private newId(): string {
    return this.world.random().toString(16).slice(2);
  }

  private get firstByte(): number {
    return Math.max(1, this.offset - this.backlogBytes);
  }

  private append(key: string | null, id: string, frame: Buffer): void {
    const { world, runId, offset } = this;
    this.entries.push({ key, id, frame, end: offset + frame.length, at: world.time, runId });
    for (const node of this.peers) if (node.master === this) node.replicateSoon();
    for (const [connection, { tracked }] of key === null ? [] : this.clients) {
      if (!tracked?.delete(key!)) continue;
      connection.reply(
        Buffer.concat([Buffer.from('>2\r\n'), bulk('invalidate'), array([bulk(key!)])]),
      );
    }
  }

  private serve(connection: Connection, client: Client): void {
    while (this.state === 'running' && this.clients.has(connection) && client.backlog.length > 0) {
      const name = client.backlog[0]![0]!;
      if (this.isPaused && [...WRITES, 'EXEC', 'PUBLISH'].includes(name)) break;
      const { skipsReply } = client;
      client.skipsReply = false;
      const reply = this.runOrQueue(client, client.backlog.shift()!);
      if (!skipsReply && reply.length > 0) client.output.push(reply);
    }
    if (client.output.length > 0) connection.reply(Buffer.concat(client.output.splice(0)));
  }

  private runOrQueue(client: Client, words: string[]): Buffer {
    const { transaction } = client;
    const [name] = words;
    if (name === 'MULTI') return ((client.transaction = []), OK);
    if (transaction === null) return this.run(client, words);
    const refusal = this.isLoading ? 'LOADING loading' : this.master !== null ? READONLY : null;
    if (name !== 'EXEC') {
      if (refusal !== null) return ((client.transaction = 'aborted'), error(refusal));
      if (transaction !== 'aborted') transaction.push(words);
      return simple('QUEUED');
    }
    client.transaction = null;
    if (refusal !== null && transaction.length > 0)
      return error(`EXECABORT Transaction discarded because of: ${refusal}`);
    if (transaction === 'aborted')
      return error('EXECABORT Transaction discarded because of previous errors.');
    return array(transaction.map((queued) => this.run(client, queued)));
  }

  private run(client: Client, words: string[]): Buffer {
    const [name, ...args] = words as [string, ...string[]];
    if (this.isLoading && ['PING', 'LRANGE', ...WRITES].includes(name)) return LOADING;
    switch (name) {
      case 'PUBLISH':
        if (this.master === null) this.append(null, 'message', command(words));
        return integer(0);
      case 'LREM':
        if (this.master !== null) return error(READONLY);
        this.append(null, args.at(-1)!, NOTHING);
        return bulk(args.at(-1)!);
      case 'RPUSH':
      case 'EVAL':
        if (args[0] === GUARD_SCRIPT) return this.guardBacklog(client, args[3]!, Number(args[4]));
        if (this.master !== null)
          return error(READONLY + (name === 'EVAL' ? ' script: on @user_script:1.' : ''));
        this.append(args.at(-2)!, args.at(-1)!, command(['RPUSH', ...args.slice(-2)]));
        // A script may write, and then return any error.
        if (args[0] === 'lie') return error('READONLY says the script');
        return args[0] === 'forgery' ? error(READONLY) : bulk(args.at(-1)!);
      case 'PTTL':
        return integer(-1);
      case 'LRANGE': {
        client.tracked?.add(args[0]!);
        const list = this.entries.filter(({ key }) => key === args[0]).map(({ id }) => bulk(id));
        // A nil makes the reply look like a miss, as MGET's does for a key that does not exist.
        return array(args[1] === 'with-nil' ? [...list, nil(2)] : list);
      }
      case 'PING':
        return simple('PONG');
      case 'ROLE':
        return array(
          this.master
            ? [bulk('slave'), bulk('node'), integer(0), bulk('connected'), integer(this.offset)]
            : [bulk('master'), integer(this.offset), array([])],
        );
      case 'INFO':
        return bulk(this.info(args[0]!));
      case 'CLIENT':
        if (args[0] === 'TRACKING') client.tracked = new Set();
        if (args[0] === 'REPLY') return ((client.skipsReply = true), NOTHING);
        if (args[0] === 'INFO') return bulk(`id=${client.id} addr=${this.runId}:${client.id} `);
        return args[0] === 'KILL' ? this.killClient(Number(args[2]), args[4]!) : OK;
      case 'PSYNC': {
        const from = Number(args[1]) - 1;
        if (client.output.length > 0) return error('ERR PSYNC is invalid with pending output');
        if (args[0] !== this.id || from + 1 < this.firstByte)
          return (this.forks++, simple('FULLRESYNC'));
        const frames = this.entries.filter(({ end }) => end > from).map(({ frame }) => frame);
        return Buffer.concat([simple('CONTINUE'), ...frames]);
      }
      default:
        return OK;
    }
  }

  private guardBacklog(client: Client, id: string, wanted: number): Buffer {
    if (id !== this.id || wanted < this.firstByte) client.output.push(bulk('not-in-the-backlog'));
    return nil(2);
  }

  private info(section: string): string {
    const uptime = Math.floor(Math.min(this.world.time - this.startedAt, 1e9) / 1000);
    const keys = new Set(this.entries.flatMap(({ key }) => key ?? [])).size;
    if (section === 'server') return `run_id:${this.runId}\r\nuptime_in_seconds:${uptime}`;
    if (section === 'keyspace') return keys > 0 ? `db0:keys=${keys},expires=0` : '';
    return section === 'replication' ? this.replicationInfo() : '';
  }

  private killClient(id: number, address: string): Buffer {
    for (const [connection, client] of this.clients) {
      if (client.id !== id || address !== `${this.runId}:${id}`) continue;
      this.clients.delete(connection);
      connection.reset();
      return integer(1);
    }
    return integer(0);
  }

  private replicationInfo(): string {
    return [
      `role:${this.master ? 'slave' : 'master'}`,
      `master_link_status:${this.isLinkUp ? 'up' : 'down'}`,
      `master_replid:${this.id}`,
      `master_replid2:${this.former.id}`,
      `master_repl_offset:${this.offset}`,
      `second_repl_offset:${this.former.offset + 1}`,
      'repl_backlog_active:1',
      `repl_backlog_size:${this.backlogBytes}`,
      `repl_backlog_first_byte_offset:${this.firstByte}`,
      ...(this.master ? [`slave_priority:${this.priority}`] : []),
    ].join('\r\n');
  }
}
