// Whether a shard's sentinels could replace its master, and agree on it. No I/O.

import { formatAddress, overlap } from '../../io/address.js';
import { isLost } from '../../topology/sentinel/view.js';
import { count } from '../../io/format-text.js';
import { OUTVOTED, splitIn, whyUnknown } from '../status/health.js';
import { opinionsIn, type SentinelReply } from '../status/sentinel-poll.js';
import type { ShardSnapshot } from '../status/shard-snapshot.js';
import type { Finding } from './finding.js';
import { isLoopback, sharedHostOf } from './hosts.js';

const ENOUGH = 3;

/** As SENTINEL CKQUORUM counts: a leader needs the quorum, and a majority of all that it has ever met. */
function electorateOf({ peers, quorum }: SentinelReply): { usable: number; needed: number } {
  return {
    usable: 1 + peers.filter((peer) => !isLost(peer)).length,
    needed: Math.max(quorum, Math.floor((peers.length + 1) / 2) + 1),
  };
}

function* strength(
  sentinelReplies: readonly SentinelReply[],
  shards: string[],
): Generator<Finding> {
  const known = Math.max(...sentinelReplies.map(({ peers }) => peers.length + 1));
  if (known < ENOUGH) {
    yield {
      code: 'few-sentinels',
      severity: 'serious',
      shards,
      message: `only ${count(known, 'sentinel')} can vote, so losing one ends failovers`,
      fix: 'run three sentinels on three hosts, with a quorum of 2',
    };
  }
  const { usable, needed } = sentinelReplies
    .map(electorateOf)
    .reduce((a, b) => (b.usable - b.needed > a.usable - a.needed ? b : a));
  if (usable < needed) {
    yield {
      code: 'no-quorum',
      severity: 'serious',
      shards,
      message: `the quorum cannot be reached: a failover needs ${needed} sentinels, and has ${usable}`,
      fix:
        needed > known
          ? `on each sentinel, run SENTINEL SET <shard> quorum ${Math.floor(known / 2) + 1}`
          : 'bring the missing sentinels back; if they are gone for good, run SENTINEL RESET <shard> on the others, one at a time, and add new ones',
    };
  }
  // By the addresses that they announce, since those in the file may be aliases or forwarded ports.
  const announced = sentinelReplies.flatMap(({ peers }) => peers.map(({ address }) => address));
  const addresses =
    sentinelReplies.length > 1 ? announced : [sentinelReplies[0]!.address, ...announced];
  const host = sharedHostOf(addresses);
  if (host !== null) {
    yield {
      code: 'sentinels-on-one-host',
      severity: addresses.every(isLoopback) ? 'warning' : 'serious',
      shards,
      message: `all sentinels are on one host, ${host}, and fail with it`,
      fix: 'put each sentinel on a host of its own',
    };
  }
}

function* agreement(
  sentinelReplies: readonly SentinelReply[],
  shards: string[],
): Generator<Finding> {
  const differences = (claimOf: (sentinelReply: SentinelReply) => string): string | null => {
    if (new Set(sentinelReplies.map(claimOf)).size === 1) return null;
    return sentinelReplies
      .map((it) => `${formatAddress(it.address)} says ${claimOf(it)}`)
      .join(', ');
  };
  const masters = differences(({ view }) => formatAddress(view.master));
  const quorums = differences(({ quorum }) => String(quorum));
  if (masters !== null) {
    yield {
      code: 'sentinels-disagree',
      severity: 'serious',
      shards,
      message: `the sentinels disagree about the master: ${masters}`,
      fix: 'if a failover has not just ended, run SENTINEL REMOVE and SENTINEL MONITOR on those that are wrong',
    };
  }
  if (quorums !== null) {
    yield {
      code: 'quorums-differ',
      severity: 'warning',
      shards,
      message: `the sentinels disagree about the quorum: ${quorums}`,
      fix: 'run the same SENTINEL SET <shard> quorum <n> on each',
    };
  }
}

function* absences({ votes, member }: ShardSnapshot): Generator<Finding> {
  const peers = opinionsIn(votes).flatMap((it) => it.peers);
  const alive = peers.filter((peer) => !isLost(peer)).map(({ address }) => address);
  for (const vote of votes) {
    if (vote.kind === 'opinion') continue;
    const isHidden = overlap([vote.address], alive) && !overlap([vote.address], member.sentinels);
    const fixes = {
      unaware: 'run SENTINEL MONITOR for the shard there, or take it out of sentinels',
      denied: 'give every sentinel the user and password in the sentinel section',
      unreachable: isHidden
        ? 'its peers reach it, so set sentinel announce-ip and announce-port there to an address that proxies reach too'
        : 'start it, or take it out of sentinels and run SENTINEL RESET <shard> on the others',
    };
    yield {
      code: `sentinel-${vote.kind}`,
      severity: 'warning',
      shards: [member.name],
      message: `sentinel ${formatAddress(vote.address)} names no master: ${vote.reason}`,
      fix: fixes[vote.kind],
    };
  }
}

/** The fix only ever changes this fleet's config or sentinels, since the other fleet is not ours. */
function* foreignSentinelFindings({ foreignSentinels, member }: ShardSnapshot): Generator<Finding> {
  for (const { address } of foreignSentinels) {
    const name = formatAddress(address);
    yield {
      code: 'foreign-sentinel',
      severity: 'serious',
      shards: [member.name],
      message: `sentinel ${name} is ${OUTVOTED}`,
      fix: overlap([address], member.sentinels)
        ? `correct ${name} under sentinels, or take it out; change nothing on that sentinel or its nodes`
        : `this fleet's sentinels still list that address: run SENTINEL RESET <shard> on them, one at a time; change nothing on ${name} or its nodes`,
    };
  }
}

export function sentinelFindings(shard: ShardSnapshot): Finding[] {
  if (shard.source !== 'sentinel') return [];
  const shards = [shard.member.name];
  const sentinelReplies = opinionsIn(shard.votes);
  if (sentinelReplies.length > 0)
    return [
      ...foreignSentinelFindings(shard),
      ...strength(sentinelReplies, shards),
      ...agreement(sentinelReplies, shards),
      ...absences(shard),
    ];
  const split = splitIn(shard);
  if (split !== null) {
    const fix =
      "these masters have no node in common, so first find out which one is this fleet's; list only this fleet's sentinels under sentinels, and check that they all monitor that master";
    return [{ code: 'sentinels-disagree', severity: 'serious', shards, message: split, fix }];
  }
  const fix =
    "check sentinels, the sentinel section, and the shard's name against SENTINEL MASTERS";
  return [{ code: 'unknown-shard', severity: 'serious', shards, message: whyUnknown(shard), fix }];
}
