// The handshake: the commands that open a link, and what their replies say about the node.

import { ErrorReply, infoFieldsOf, type Reply } from '../../resp/decode.js';
import type { Word } from '../../resp/encode.js';
import type { ShardContext, ShardOptions } from '../context.js';
import { CONTROL_PROFILE, TrackingProfile, type LinkProfile } from './link-profile.js';
import { recordIn, readRecordCommand } from './epoch-guard.js';
import type { Failure } from '../runtime.js';
import {
  failureInPing,
  nodeStateInInfo,
  roleInHello,
  roleNamed,
  type NodeState,
} from './node-state.js';

export interface Handshake extends NodeState {
  /** The node's `run_id`, which changes when the node restarts. */
  readonly runId: string | null;
  /** The node's uptime, or Infinity if the node does not report it. */
  readonly uptimeSeconds: number;
  /** The `availability_zone` in the node's INFO, if it has one. */
  readonly zone?: string;
  /** The client id that the node has given this link. */
  readonly clientId: string | null;
  /** The CLIENT KILL command that closes this link, and no other, on the node. */
  readonly killCommand: readonly Word[] | null;
  /** The node's layout record: empty if it has none, and null if it may not be read. */
  readonly record?: string | null;
  /** The node's id in a Redis Cluster. */
  readonly nodeId?: string;
  /**
   * The error that the node gave for an empty transaction, if the handshake tried one and it
   * failed.
   */
  readonly transactionRefusal?: string | null;
}

export type Questions<Name extends string> = Partial<Record<Name, readonly Word[]>>;
export type Answers<Name extends string> = Partial<Record<Name, Reply>>;

type LoginStep = 'auth' | 'hello' | 'select';
type Step =
  | LoginStep
  | 'name'
  | 'recordDb'
  | 'record'
  | 'readOnly'
  | 'client'
  | 'ping'
  | 'role'
  | 'server'
  | 'info'
  | 'nodeId'
  | 'multi'
  | 'exec'
  | `setup ${number}`;

export const EMPTY_TRANSACTION: Questions<'multi' | 'exec'> = { multi: ['MULTI'], exec: ['EXEC'] };

export function transactionRefusalIn({ multi, exec }: Answers<'multi' | 'exec'>): string | null {
  const refusal = [multi, exec].find((it) => it instanceof ErrorReply);
  return refusal?.message.replace(/^EXECABORT Transaction discarded because of: /, '') ?? null;
}

/**
 * Returns true if the node is still queueing commands after the empty transaction, which happens
 * when its EXEC has been renamed.
 */
export function isLeftInTransaction({ multi, exec }: Answers<'multi' | 'exec'>): boolean {
  return multi === 'OK' && exec instanceof ErrorReply && exec.code !== 'EXECABORT';
}

export function authCommand({ username, password }: ShardOptions['backend']): Word[] | null {
  if (username !== undefined) return ['AUTH', username, password ?? ''];
  return password === undefined ? null : ['AUTH', password];
}

export function loginQuestions(
  profile: LinkProfile,
  backend: ShardOptions['backend'],
): Questions<LoginStep> {
  const auth = authCommand(backend);
  return {
    ...(auth && { auth }),
    hello: ['HELLO', profile.protocol],
    ...(profile.db !== 0 && { select: ['SELECT', profile.db] }),
  };
}

/**
 * Returns the commands of the handshake, in order. The link sets its name before it reads the
 * layout record, so a reshard finds in CLIENT LIST every link that has missed the new record.
 */
export function handshakeQuestions(
  profile: LinkProfile,
  { options: { backend }, epochGuard, isCluster }: ShardContext,
  name: string,
  { isReadOnly, sendsTransactions }: { isReadOnly?: boolean; sendsTransactions?: boolean } = {},
): Questions<Step> {
  const setup =
    profile instanceof TrackingProfile && !profile.needsInvalidationLink ? profile.setup : [];
  const recordDb = epochGuard === undefined ? 0 : backend.db;
  const needsSelect = profile.db !== recordDb && profile !== CONTROL_PROFILE;
  return {
    ...loginQuestions({ ...profile, db: 0 }, backend),
    name: ['CLIENT', 'SETNAME', name],
    ...(recordDb !== 0 && { recordDb: ['SELECT', recordDb] }),
    ...(epochGuard && { record: readRecordCommand(isCluster) }),
    ...(isCluster && isReadOnly && { readOnly: ['READONLY'] }),
    ...(needsSelect && { select: ['SELECT', profile.db] }),
    ...Object.fromEntries(setup.map((words, n) => [`setup ${n}`, words])),
    ...(isCluster && { nodeId: ['CLUSTER', 'MYID'] }),
    client: ['CLIENT', 'INFO'],
    ping: ['PING'],
    role: ['ROLE'],
    server: ['INFO', 'server'],
    info: ['INFO', 'replication'],
    ...(sendsTransactions && EMPTY_TRANSACTION),
  };
}

/**
 * Reads the link's identity from CLIENT INFO. The kill command names the address as well as the id,
 * because after a restart the same id belongs to another client.
 */
function identityIn(clientInfo: Reply | undefined): Pick<Handshake, 'clientId' | 'killCommand'> {
  const match = typeof clientInfo === 'string' ? /^id=(\d+) addr=(\S+)/.exec(clientInfo) : null;
  if (match === null) return { clientId: null, killCommand: null };
  return {
    clientId: match[1]!,
    killCommand: ['CLIENT', 'KILL', 'ID', match[1]!, 'ADDR', match[2]!],
  };
}

export function readHandshake(profile: LinkProfile, answers: Answers<Step>): Handshake | Failure {
  const { auth, hello, server, record = '' } = answers;
  const select =
    profile !== CONTROL_PROFILE && answers.recordDb instanceof ErrorReply
      ? answers.recordDb
      : answers.select;
  if (auth instanceof ErrorReply) {
    // The node's own message is left out, because it may quote the password.
    const detail = `the node rejects backend.username or backend.password (${auth.code})`;
    return { kind: 'wrong-credentials', detail };
  }
  const isTemporary =
    record instanceof ErrorReply && /^(LOADING|BUSY|MASTERDOWN)$/.test(record.code);
  const failure = failureInPing(answers.ping) ?? (isTemporary ? failureInPing(record) : null);
  if (failure !== null) return failure;
  const setup = Object.entries(answers).filter(([step]) => step.startsWith('setup'));
  const refusal = [
    profile.protocol === 3 ? hello : null,
    select,
    ...setup.map(([, it]) => it),
  ].find((answer) => answer instanceof ErrorReply);
  if (refusal instanceof ErrorReply) return { kind: 'unsupported', detail: refusal.message };

  const confirmedRole = Array.isArray(answers.role) ? roleNamed(answers.role[0]) : null;
  const nodeState = nodeStateInInfo(answers.info);
  const role = nodeState?.role ?? confirmedRole ?? roleInHello(hello);
  if (role === null) {
    return { kind: 'wrong-role', detail: 'the node does not say that it is a master or a replica' };
  }
  const process = infoFieldsOf(typeof server === 'string' ? server : '');
  return {
    role,
    replication: confirmedRole === null ? null : (nodeState?.replication ?? null),
    runId: process.get('run_id') ?? null,
    zone: process.get('availability_zone') || undefined,
    uptimeSeconds: Number(process.get('uptime_in_seconds') ?? Infinity),
    ...identityIn(answers.client),
    record: recordIn(record),
    nodeId: typeof answers.nodeId === 'string' ? answers.nodeId : undefined,
    transactionRefusal: transactionRefusalIn(answers),
  };
}
