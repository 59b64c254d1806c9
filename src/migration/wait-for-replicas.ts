// Runs commands on a master, and waits until no failover can undo what they wrote or read.

import { isSameAddress, type Address } from '../io/address.js';
import { decodeReply } from '../resp/decode.js';
import { countAt } from '../resp/reply-scanner.js';
import {
  EMPTY_MESSAGE,
  EMPTY_RESTORE,
  isOutOfMemory,
  TRANSIENT_KEY,
} from '../shard/empty-writes.js';
import type { Replication } from '../shard/link/node-state.js';
import {
  countFollowers,
  describeMissing,
  isWithSuccessor,
  missingSuccessors,
} from './replica-safety.js';
import type { Commands, AsyncLink, ShardEndpoint } from './async-link.js';
import type { AsyncLinkPool } from './async-link-pool.js';
import { linksIn, waivesReplicas } from '../layout/link-name.js';
import { listedReplicas, surveyReplicas, type ReplicaSurvey } from './replica-survey.js';

const WAIT_MS = 50;
const ROUNDS = 10;
/**
 * How long a count of followers is cached, so that a replica that cannot answer delays only one
 * call in that time.
 */
const COUNT_KEPT_MS = 1000;

interface FollowerCount {
  readonly master: Address;
  readonly followers: number;
  /** The reason why no key may move, or null if there is none or the operator has waived it. */
  readonly obstacle: string | null;
  readonly until: number;
}

const counts = new WeakMap<ShardEndpoint, FollowerCount>();

/**
 * Returns the reason why keys may not move, if a replica that could be promoted is missing. A
 * former master that died in the last failover does not stop a reshard that has begun: the shard
 * has been without it ever since the current master was promoted, and it may never return.
 */
async function obstacleIn(
  survey: ReplicaSurvey,
  pool: AsyncLinkPool,
  link: AsyncLink,
): Promise<string | null> {
  const [missing] = missingSuccessors(survey.master, survey.replicas).filter(
    ({ nodeState, isUnheard }) => (nodeState === null ? !isUnheard : nodeState.role !== 'master'),
  );
  if (missing === undefined || pool.waivesReplicas) return null;
  const { db } = link.endpoint.context.options.backend;
  if (waivesReplicas(linksIn(await link.read('CLIENT', 'LIST')), db)) return null;
  return `${describeMissing(missing)}; bring it back, or run keelway reshard with --without-replicas`;
}

async function recount(
  pool: AsyncLinkPool,
  link: AsyncLink,
): Promise<[FollowerCount, ReplicaSurvey]> {
  const survey = await surveyReplicas(pool, link);
  const nodeStates = survey.replicas
    .filter(({ isDown }) => !isDown)
    .map(({ nodeState }) => nodeState);
  const followers = countFollowers(survey.master, survey.connected, nodeStates);
  if (followers === null) throw link.errorFor('a replica has been promoted');
  const obstacle = await obstacleIn(survey, pool, link);
  const until = performance.now() + COUNT_KEPT_MS;
  const count = { master: link.address, followers, obstacle, until };
  counts.set(link.endpoint, count);
  return [count, survey];
}

async function countFor(
  pool: AsyncLinkPool,
  link: AsyncLink,
): Promise<Pick<FollowerCount, 'followers' | 'obstacle'>> {
  const kept = counts.get(link.endpoint);
  if (kept && isSameAddress(kept.master, link.address) && performance.now() < kept.until)
    return kept;
  const { topology } = link.endpoint;
  const listed = listedReplicas(link.endpoint);
  const hasHidden = topology.kind !== 'unknown' && topology.hasHiddenReplicas;
  if (hasHidden || listed.some(({ isDown }) => isDown)) return (await recount(pool, link))[0];
  return { followers: listed.length, obstacle: null };
}

/**
 * Runs the commands, and then waits up to WAIT_MS for `wanted` replicas. Returns the replies, the
 * number of replicas that confirmed them, and the number that are connected.
 */
async function runAndWait(
  link: AsyncLink,
  commands: Commands,
  wanted: number,
): Promise<{ replies: Buffer[]; confirmed: number; online: number }> {
  const wait = [['WAIT', wanted, WAIT_MS], ['ROLE']];
  const emptyWrite = link.endpoint.context.isCluster ? EMPTY_RESTORE : EMPTY_MESSAGE;
  const replies = await link.send([...commands, emptyWrite, ...wait]);
  let closing = replies.splice(commands.length);
  replies.forEach((reply, n) => link.check(reply, commands[n]![0]!));
  if (isOutOfMemory(closing[0]!)) closing = await link.run([TRANSIENT_KEY, ...wait]);
  [emptyWrite, ...wait].forEach(([name], n) => link.check(closing[n]!, name!));
  const [, , online] = decodeReply(closing[2]!) as unknown[];
  const confirmed = countAt(closing[1]!, 0);
  return { replies, confirmed, online: Array.isArray(online) ? online.length : 0 };
}

/**
 * Works like `link.run`, but resolves only once the replica that a failover would promote has
 * everything that the master had after the commands. That also proves that the node was still that
 * replica's master. It rejects while that replica is missing, unless `isRepairable` says that the
 * loss of these commands would be repaired.
 */
export async function runAndWaitForReplicas(
  pool: AsyncLinkPool,
  link: AsyncLink,
  commands: Commands,
  { isRepairable = false } = {},
): Promise<Buffer[]> {
  const check = ({ obstacle }: Pick<FollowerCount, 'obstacle'>): void => {
    if (obstacle !== null && !isRepairable) throw link.errorFor(obstacle);
  };
  const first = await countFor(pool, link);
  check(first);
  if (first.followers === 0) return link.run(commands);
  const outcome = await runAndWait(link, commands, first.followers);
  // WAIT does not say which replicas it counted, so its count is proof only if it covers them all.
  if (outcome.confirmed >= Math.max(first.followers, outcome.online)) return outcome.replies;

  let { confirmed } = outcome;
  let written: Replication | undefined;
  for (let round = 0; round < ROUNDS; round++) {
    const [count, survey] = await recount(pool, link);
    check(count);
    written ??= survey.master;
    const isSafe = confirmed > 0 && isWithSuccessor(written, survey.replicas);
    if (count.followers === 0 || isSafe) return outcome.replies;
    confirmed = Number(await link.call('WAIT', count.followers, WAIT_MS));
  }
  throw link.errorFor('the replica that would succeed it lacks its writes');
}
