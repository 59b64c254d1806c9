// Says why no sentinel has named a shard's master.

import { formatAddress } from '../../io/address.js';
import type { SentinelConnection } from './sentinel-connection.js';

export function explainMissingMaster(shard: string, peers: readonly SentinelConnection[]): string {
  const failing = (kind: string): string =>
    peers
      .flatMap(({ address, state }) =>
        state.kind === kind && 'detail' in state
          ? [`${formatAddress(address)} (${state.detail})`]
          : [],
      )
      .join(', ');

  const connected = peers.filter(({ state }) => state.kind === 'connected');
  if (connected.length > 0) {
    const names = [...new Set(connected.flatMap(({ monitored }) => monitored))].sort();
    const known = names.length > 0 ? `they know: ${names.join(', ')}` : 'they monitor nothing';
    return `shard "${shard}" is not monitored by any sentinel; ${known}`;
  }
  const denied = failing('wrong-credentials');
  if (denied !== '') {
    return `wrong credentials for the sentinels: ${denied}; check sentinel.username and sentinel.password`;
  }
  return `no sentinel is reachable: ${failing('unreachable')}`;
}
