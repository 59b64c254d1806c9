// Formats the effective settings for `keelway check`, in the shape of the config file and with
// secrets masked.

import { formatPattern } from '../io/address-map.js';
import { formatAddress } from '../io/address.js';
import { hidePasswords } from '../io/hide-passwords.js';
import { isSecret } from './schema.js';
import type { Settings } from './settings.js';

const MASK = '********';

export function displaySettings(settings: Settings): string {
  const { listen, admin, sentinels, shards, addressMap } = settings;
  const shown = {
    ...settings,
    listen: 'path' in listen ? listen.path : formatAddress(listen),
    listeners: settings.listeners.map((it) => ({
      ...it,
      listen: 'path' in it.listen ? it.listen.path : formatAddress(it.listen),
      announce: it.announce && formatPattern(it.announce),
    })),
    admin: admin && ('path' in admin ? admin.path : formatAddress(admin)),
    socketMode: settings.socketMode?.toString(8).padStart(3, '0'),
    sentinels: sentinels.map(formatAddress),
    cluster: settings.cluster.map(formatAddress),
    shards: shards.map(({ address, ...shard }) => ({
      ...shard,
      address: address && formatAddress(address),
    })),
    addressMap:
      addressMap &&
      Object.fromEntries([...addressMap].map(([from, to]) => [from, formatPattern(to)])),
    backend: { ...settings.backend, addressMap: undefined },
    sentinel: { ...settings.sentinel, addressMap: undefined },
  };
  const mask = (key: string, value: unknown): unknown => {
    if (isSecret(key) && value !== undefined) return MASK;
    // A setting that takes any text, such as a username, may have been given a URL.
    return typeof value === 'string' && value.includes('://')
      ? hidePasswords(value, [value])
      : value;
  };
  return hidePasswords(JSON.stringify(shown, mask, 2));
}
