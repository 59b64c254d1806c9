// Separates a shard's own sentinels from those of another fleet that has the same master name. No I/O.
//
// Status must not list another fleet's nodes, and doctor must never advise changing them. The fleet
// that counts as ours is the one that wins the vote, because that is the one a proxy would follow.

import { overlap, type Address } from '../../io/address.js';
import type { Side, Voter, Vote } from '../../topology/sentinel/vote.js';
import { reportsIn, type SentinelReport, type SentinelAnswer } from './sentinel-poll.js';

export interface SeparatedAnswers {
  /** These come from this fleet's sentinels, including any that monitors the wrong master. */
  readonly own: readonly SentinelAnswer[];
  /**
   * These describe this shard's nodes. There are none if the vote cannot tell which fleet is ours.
   */
  readonly aboutShard: readonly SentinelReport[];
  /** These are not ours, but answer at an address that the config or our own sentinels list. */
  readonly foreign: readonly SentinelReport[];
}

function nodesOf({ voters }: Side): Address[] {
  return voters.flatMap(({ view }) => [view.master, ...view.replicas.map((it) => it.address)]);
}

/** Only ids are compared, because an address may have passed to another fleet's sentinel. */
function listsId(voters: readonly Voter[], id: string | null): boolean {
  return voters.some(({ listed }) => listed.some((it) => it.id === id));
}

/**
 * Tells whether `side` describes the same nodes as `winner`, as it would after missing a failover.
 * Another fleet may still list our master's address as a dead replica, so that alone is not enough.
 */
function isSameShard(winner: Side, side: Side): boolean {
  if (overlap([side.master], nodesOf(winner))) return true;
  const arePeers =
    side.voters.some(({ id }) => listsId(winner.voters, id)) ||
    winner.voters.some(({ id }) => listsId(side.voters, id));
  return arePeers && overlap([winner.master], nodesOf(side));
}

/** Returns the sentinels that describe the winning shard, or none if two fleets are tied. */
function votersOnOwnShard({ sides, leaders }: Vote): Voter[] {
  const [winner] = leaders;
  if (winner === undefined || !leaders.every((it) => isSameShard(winner, it))) return [];
  return sides.filter((it) => isSameShard(winner, it)).flatMap(({ voters }) => voters);
}

export function separateAnswers(
  answers: readonly SentinelAnswer[],
  vote: Vote,
  configured: readonly Address[],
): SeparatedAnswers {
  const voters = votersOnOwnShard(vote);
  const listed = voters.flatMap((voter) => voter.listed.map(({ address }) => address));
  const voterAddresses = voters.map(({ address }) => address);
  const isExpected = ({ address }: SentinelAnswer): boolean =>
    overlap([address], [...configured, ...listed]);
  const isAboutShard = ({ address }: SentinelAnswer): boolean => overlap([address], voterAddresses);
  const isOwn = (it: SentinelAnswer): boolean =>
    it.kind === 'report' ? isAboutShard(it) || listsId(voters, it.id) : isExpected(it);
  return {
    own: answers.filter(isOwn),
    aboutShard: reportsIn(answers).filter(isAboutShard),
    foreign: reportsIn(answers).filter((it) => !isOwn(it) && isExpected(it)),
  };
}
