// Checks that a shard's sentinels agree on its master, and could replace it. No I/O.

import { formatAddress, overlap } from '../../io/address.js';
import { isLost } from '../../topology/sentinel/view.js';
import { count } from '../../io/format-text.js';
import { OUTVOTED, describeSplit, describeMissingMaster } from '../status/health.js';
import { reportsIn, type SentinelReport } from '../status/sentinel-poll.js';
import type { ShardSnapshot } from '../status/shard-snapshot.js';
import type { Finding } from './finding.js';
import { isLoopback, sharedHostOf } from './shared-host.js';

const MIN_SENTINELS = 3;

/**
 * This counts as SENTINEL CKQUORUM does. A leader needs the quorum, and also a majority of all the
 * sentinels that it has ever met.
 */
function quorumStateOf({ peers, quorum }: SentinelReport): { usable: number; needed: number } {
  return {
    usable: 1 + peers.filter((peer) => !isLost(peer)).length,
    needed: Math.max(quorum, Math.floor((peers.length + 1) / 2) + 1),
  };
}

function* quorumFindings(reports: readonly SentinelReport[], shards: string[]): Generator<Finding> {
  const known = Math.max(...reports.map(({ peers }) => peers.length + 1));
  if (known < MIN_SENTINELS) {
    yield {
      code: 'few-sentinels',
      severity: 'serious',
      shards,
      message: `only ${count(known, 'sentinel')} can vote, so losing one ends failovers`,
      fix: 'run three sentinels on three hosts, with a quorum of 2',
    };
  }
  const { usable, needed } = reports
    .map(quorumStateOf)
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
  // Announced addresses are compared, since those in the config may be aliases or forwarded ports.
  const announced = reports.flatMap(({ peers }) => peers.map(({ address }) => address));
  const addresses = reports.length > 1 ? announced : [reports[0]!.address, ...announced];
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

function* disagreementFindings(
  reports: readonly SentinelReport[],
  shards: string[],
): Generator<Finding> {
  const differences = (claimOf: (report: SentinelReport) => string): string | null => {
    if (new Set(reports.map(claimOf)).size === 1) return null;
    return reports.map((it) => `${formatAddress(it.address)} says ${claimOf(it)}`).join(', ');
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

function* missingReportFindings({ sentinelAnswers, member }: ShardSnapshot): Generator<Finding> {
  const peers = reportsIn(sentinelAnswers).flatMap((it) => it.peers);
  const alive = peers.filter((peer) => !isLost(peer)).map(({ address }) => address);
  for (const answer of sentinelAnswers) {
    if (answer.kind === 'report') continue;
    const isHidden =
      overlap([answer.address], alive) && !overlap([answer.address], member.sentinels);
    const fixes = {
      unaware: 'run SENTINEL MONITOR for the shard there, or take it out of sentinels',
      denied: 'give every sentinel the user and password in the sentinel section',
      unreachable: isHidden
        ? 'its peers reach it, so set sentinel announce-ip and announce-port there to an address that proxies reach too'
        : 'start it, or take it out of sentinels and run SENTINEL RESET <shard> on the others',
    };
    yield {
      code: `sentinel-${answer.kind}`,
      severity: 'warning',
      shards: [member.name],
      message: `sentinel ${formatAddress(answer.address)} names no master: ${answer.reason}`,
      fix: fixes[answer.kind],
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
  const reports = reportsIn(shard.sentinelAnswers);
  if (reports.length > 0)
    return [
      ...foreignSentinelFindings(shard),
      ...quorumFindings(reports, shards),
      ...disagreementFindings(reports, shards),
      ...missingReportFindings(shard),
    ];
  const split = describeSplit(shard);
  if (split !== null) {
    const fix =
      "these masters have no node in common, so first find out which one is this fleet's; list only this fleet's sentinels under sentinels, and check that they all monitor that master";
    return [{ code: 'sentinels-disagree', severity: 'serious', shards, message: split, fix }];
  }
  const fix =
    "check sentinels, the sentinel section, and the shard's name against SENTINEL MASTERS";
  return [
    {
      code: 'unknown-shard',
      severity: 'serious',
      shards,
      message: describeMissingMaster(shard),
      fix,
    },
  ];
}
