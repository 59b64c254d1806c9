// Validates a value shaped like the config file, and fills in the defaults.

import { isSameAddress, type Address } from '../io/address.js';
import { isJedis, ruleOf } from '../placement/placement.js';
import { findConflicts, ruleConflicts } from './conflicts.js';
import type { Endpoint } from './endpoint.js';
import { flatten, nest } from './setting-names.js';
import { ConfigError, type Path, type Problem } from './problem.js';
import { schema, type ParsedConfig } from './schema.js';
import type { Settings } from './settings.js';
import { adoptUrlSettings } from './url-settings.js';

const DEFAULT_HOLD_MS = 30_000;

/**
 * Returns the effective settings, or throws a `ConfigError`. It does not read the config file or
 * the variables; `loadSettings` does that.
 */
export function parseSettings(raw: unknown): Settings {
  const { values, problems } = flatten(raw);
  // `jitless` stops zod from compiling a parser, which takes longer than parsing once without it.
  const parsed = schema.safeParse(nest(values), { jitless: true });
  for (const { path, message } of parsed.error?.issues ?? []) {
    problems.push({ path: path as Path, cause: message });
  }
  if (!parsed.success || problems.length > 0) throw new ConfigError(problems);

  const adopted = adoptUrlSettings(withFilePasswords(parsed.data, problems));
  const settings = withComputedDefaults(adopted.config);
  const conflicts = [
    ...problems,
    ...adopted.problems,
    ...ruleConflicts(adopted.config),
    ...findConflicts(settings),
  ];
  if (conflicts.length > 0) throw new ConfigError(conflicts);
  return settings;
}

function withFilePasswords(config: ParsedConfig, problems: Problem[]): ParsedConfig {
  const sections = (['auth', 'backend', 'sentinel', 'page'] as const).map((name) => {
    const { password, passwordFile } = config[name];
    if (password !== undefined && passwordFile !== undefined) {
      problems.push({
        path: [name, 'passwordFile'],
        cause: `${name}.password is set as well; keep one`,
      });
    }
    return [name, { ...config[name], password: password ?? passwordFile?.text }];
  });
  return { ...config, ...(Object.fromEntries(sections) as Partial<ParsedConfig>) };
}

/** Unless `tls` is set, naming a certificate or a server name turns TLS on. */
function usesTls({
  tls,
  caFile,
  certFile,
  serverName,
}: ParsedConfig['sentinel' | 'backend']): boolean {
  return tls ?? (caFile ?? certFile ?? serverName) !== undefined;
}

function distinctAddresses(endpoints: readonly Endpoint[]): Address[] {
  return endpoints
    .map(({ address }) => address)
    .filter((address, i, all) => all.findIndex((other) => isSameAddress(address, other)) === i);
}

/** Fills in the defaults that depend on other settings, and reduces URLs to addresses. */
function withComputedDefaults(config: ParsedConfig): Settings {
  const {
    listen,
    sentinels,
    shards,
    cluster,
    placement,
    hash,
    hashTags,
    hashTagDelimiters,
    ...sections
  } = config;
  const shared = config.addressMap && { addressMap: config.addressMap };
  return {
    listen,
    sentinels: distinctAddresses(sentinels),
    shards: shards.map(({ name, weight, address }) =>
      address ? { name, weight, address: address.address } : { name, weight },
    ),
    cluster: distinctAddresses(cluster),
    ...ruleOf({
      placement,
      hash,
      hashTags: hashTags ?? (!isJedis(placement) || hashTagDelimiters !== undefined),
      hashTagDelimiters,
    }),
    ...sections,
    failover: {
      ...sections.failover,
      holdMs: sections.failover.holdMs ?? DEFAULT_HOLD_MS,
      extendHold: sections.failover.extendHold ?? sections.failover.holdMs === undefined,
    },
    backend: {
      ...sections.backend,
      ...shared,
      db: sections.backend.db ?? 0,
      tls: usesTls(sections.backend),
    },
    sentinel: { ...sections.sentinel, ...shared, tls: usesTls(sections.sentinel) },
  };
}
