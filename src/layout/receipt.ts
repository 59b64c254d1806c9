// Waits until a failover can no longer undo what a master has just done or shown.

import { isSameAddress, type Address } from '../io/address.js';
import { decodeReply } from '../resp/decode.js';
import { countAt } from '../resp/reply-scanner.js';
import {
  EMPTY_MESSAGE,
  EMPTY_RESTORE,
  isOutOfMemory,
  TRANSIENT_KEY,
} from '../shard/empty-writes.js';
import type { Replication } from '../shard/link/report.js';
import {
  countFollowers,
  describeMissing,
  isWithSuccessor,
  missingSuccessors,
} from './followers.js';
import type { Commands, Line, Site } from './line.js';
import type { Lines } from './lines.js';
import { linksIn, waivesReplicas } from './link-name.js';
import { listedReplicas, surveyReplicas, type ReplicaSurvey } from './replica-survey.js';

const WAIT_MS = 50;
const ROUNDS = 10;
/** How long a count of followers is used, so that a replica which cannot answer costs one wait only. */
const COUNT_KEPT_MS = 1000;

interface FollowerCount {
  readonly master: Address;
  readonly followers: number;
  /** Why no key may move, unless that has been waived. */
  readonly obstacle: string | null;
  readonly until: number;
}

const counts = new WeakMap<Site, FollowerCount>();

/**
 * A master that died in the last failover does not stop a move that has begun: its shard has been
 * without it from the start of this master's history, and may be so for good.
 */
async function obstacleIn(survey: ReplicaSurvey, lines: Lines, line: Line): Promise<string | null> {
  const [missing] = missingSuccessors(survey.master, survey.replicas).filter(
    ({ report, isUnheard }) => (report === null ? !isUnheard : report.role !== 'master'),
  );
  if (missing === undefined || lines.waivesReplicas) return null;
  const { db } = line.site.context.options.backend;
  if (waivesReplicas(linksIn(await line.read('CLIENT', 'LIST')), db)) return null;
  return `${describeMissing(missing)}; bring it back, or run keelway reshard with --without-replicas`;
}

async function recount(lines: Lines, line: Line): Promise<[FollowerCount, ReplicaSurvey]> {
  const survey = await surveyReplicas(lines, line);
  const reports = survey.replicas.filter(({ isDown }) => !isDown).map(({ report }) => report);
  const followers = countFollowers(survey.master, survey.connected, reports);
  if (followers === null) throw line.errorFor('a replica has been promoted');
  const obstacle = await obstacleIn(survey, lines, line);
  const until = performance.now() + COUNT_KEPT_MS;
  const count = { master: line.address, followers, obstacle, until };
  counts.set(line.site, count);
  return [count, survey];
}

async function countFor(
  lines: Lines,
  line: Line,
): Promise<Pick<FollowerCount, 'followers' | 'obstacle'>> {
  const kept = counts.get(line.site);
  if (kept && isSameAddress(kept.master, line.address) && performance.now() < kept.until)
    return kept;
  const { topology } = line.site;
  const listed = listedReplicas(line.site);
  const hasHidden = topology.kind !== 'unknown' && topology.hasHiddenReplicas;
  if (hasHidden || listed.some(({ isDown }) => isDown)) return (await recount(lines, line))[0];
  return { followers: listed.length, obstacle: null };
}

/** Runs the commands, and then waits a moment for `wanted` replicas. Says how many have them. */
async function runAndWait(
  line: Line,
  commands: Commands,
  wanted: number,
): Promise<{ replies: Buffer[]; confirmed: number; online: number }> {
  const wait = [['WAIT', wanted, WAIT_MS], ['ROLE']];
  const emptyWrite = line.site.context.isCluster ? EMPTY_RESTORE : EMPTY_MESSAGE;
  const replies = await line.send([...commands, emptyWrite, ...wait]);
  let closing = replies.splice(commands.length);
  replies.forEach((reply, n) => line.check(reply, commands[n]![0]!));
  if (isOutOfMemory(closing[0]!)) closing = await line.run([TRANSIENT_KEY, ...wait]);
  [emptyWrite, ...wait].forEach(([name], n) => line.check(closing[n]!, name!));
  const [, , online] = decodeReply(closing[2]!) as unknown[];
  const confirmed = countAt(closing[1]!, 0);
  return { replies, confirmed, online: Array.isArray(online) ? online.length : 0 };
}

/**
 * Like `line.run`, but resolves only once the replica that a failover would promote has all that the
 * master had by then. That also proves that the node was still its master. It rejects while that
 * replica is away, unless `isRepairable` says that the loss of these commands would be made good.
 */
export async function runWithReceipt(
  lines: Lines,
  line: Line,
  commands: Commands,
  { isRepairable = false } = {},
): Promise<Buffer[]> {
  const check = ({ obstacle }: Pick<FollowerCount, 'obstacle'>): void => {
    if (obstacle !== null && !isRepairable) throw line.errorFor(obstacle);
  };
  const first = await countFor(lines, line);
  check(first);
  if (first.followers === 0) return line.run(commands);
  const outcome = await runAndWait(line, commands, first.followers);
  // WAIT does not say which replicas it has counted, so only all of them together are proof.
  if (outcome.confirmed >= Math.max(first.followers, outcome.online)) return outcome.replies;

  let { confirmed } = outcome;
  let written: Replication | undefined;
  for (let round = 0; round < ROUNDS; round++) {
    const [count, survey] = await recount(lines, line);
    check(count);
    written ??= survey.master;
    const isSafe = confirmed > 0 && isWithSuccessor(written, survey.replicas);
    if (count.followers === 0 || isSafe) return outcome.replies;
    confirmed = Number(await line.call('WAIT', count.followers, WAIT_MS));
  }
  throw line.errorFor('the replica that would succeed it lacks its writes');
}
