// Merges the config file, KEELWAY_* variables and flags, and traces each problem to its source.

import { readFileSync } from 'node:fs';
import { findAddressClashes, type AddressClashes } from './address-clashes.js';
import { decodeText } from './text-encoding.js';
import { kindOf } from './field-kinds.js';
import { causeOfReadError } from './file-fields.js';
import { flatten, nest, type Values } from './setting-names.js';
import { listenersWithoutHashTags } from './listener-conflicts.js';
import { parseSettings } from './parse.js';
import { ConfigError, type Path, type Problem } from './problem.js';
import { SETTING_NAMES, SETTINGS } from './schema.js';
import type { Settings } from './settings.js';
import { isTwemproxyFile } from './twemproxy-file.js';
import { expandVariables, referencesIn, variableFor, type Environment } from './variables.js';
import { readYaml, type YamlSource } from './yaml-source.js';

export interface SettingFlags {
  readonly config?: string;
  readonly listen?: string;
  readonly admin?: string;
  readonly sentinel?: string;
  readonly shard?: string;
  readonly cluster?: string;
  readonly placement?: string;
  readonly logLevel?: string;
}

/** Receives what `loadSettings` finds apart from the settings themselves. */
export interface LoadObserver {
  /** Receives the variables that the file refers to, before anything is validated. */
  onReferences(names: readonly string[]): void;
  onClashes(clashes: AddressClashes): void;
}

/** The values from one source of settings: the file, one variable or one flag. */
interface Layer {
  readonly values: Values;
  originOf(path: Path): string;
}

const FLAGS = [
  { setting: 'listen', option: 'listen', flag: '--listen' },
  { setting: 'admin', option: 'admin', flag: '--admin' },
  { setting: 'sentinels', option: 'sentinel', flag: '--sentinel' },
  { setting: 'shards', option: 'shard', flag: '--shard' },
  { setting: 'cluster', option: 'cluster', flag: '--cluster' },
  { setting: 'placement', option: 'placement', flag: '--placement' },
  { setting: 'log.level', option: 'logLevel', flag: '--log-level' },
] as const;

/** Flags override variables, which override the file. Invalid settings throw a `ConfigError`. */
export function loadSettings(
  flags: SettingFlags,
  env: Environment = process.env,
  observer?: LoadObserver,
): Settings {
  const overrides = [...variableLayers(env), ...flagLayers(flags)];
  const file = flags.config ?? (env.KEELWAY_CONFIG || undefined);
  const source = file === undefined ? undefined : readConfigFile(file);
  if (isTwemproxyFile(source?.raw)) {
    const cause = `this is a twemproxy config; to convert it, run keelway import ${file} > keelway.yaml`;
    throw new ConfigError([{ origin: file, path: [], cause }]);
  }
  observer?.onReferences(referencesIn(source?.raw));
  const layers = source ? [fileLayer(source, env, overrides), ...overrides] : overrides;

  function locate(problem: Problem): Problem {
    const { path } = problem;
    const layer = layers.findLast(({ values }) =>
      [path.slice(0, 1), path.slice(0, 2)].some((start) => values.has(start.join('.'))),
    );
    return { ...problem, origin: layer?.originOf(path) ?? file };
  }

  try {
    const settings = parseSettings(nest(new Map(layers.flatMap(({ values }) => [...values]))));
    const { fatal, tolerated } = findAddressClashes(settings);
    observer?.onClashes({
      fatal: fatal.map(locate),
      tolerated: [...tolerated, ...listenersWithoutHashTags(settings)].map(locate),
    });
    return settings;
  } catch (error) {
    throw error instanceof ConfigError ? new ConfigError(error.problems.map(locate)) : error;
  }
}

function fileLayer(source: YamlSource, env: Environment, overrides: readonly Layer[]): Layer {
  const { values, problems } = flatten(source.raw);
  for (const [name, value] of values) {
    if (overrides.some((layer) => layer.values.has(name))) continue;
    const report = (problem: Problem): void => void problems.push(problem);
    values.set(name, expandVariables(value, name.split('.'), env, report));
  }
  if (problems.length === 0) return { values, originOf: source.originOf };
  throw new ConfigError(
    problems.map((problem) => {
      const { path, strayKey } = problem;
      return { ...problem, origin: source.originOf(strayKey ? [...path, strayKey] : path) };
    }),
  );
}

export function readConfigFile(file: string): YamlSource {
  return readYaml(readText(file), file);
}

function readText(file: string): string {
  try {
    return decodeText(readFileSync(file));
  } catch (error) {
    const cause = `cannot read the config file: ${causeOfReadError(error)}`;
    throw new ConfigError([{ origin: file, path: [], cause }]);
  }
}

/**
 * Unknown KEELWAY_* variables are ignored, because Kubernetes sets some for a `keelway` service.
 */
function variableLayers(env: Environment): Layer[] {
  return SETTING_NAMES.flatMap((setting) => {
    const text = env[variableFor(setting)];
    return text ? [textLayer(setting, text, variableFor(setting))] : [];
  });
}

function flagLayers(flags: SettingFlags): Layer[] {
  return FLAGS.flatMap(({ setting, option, flag }) => {
    const text = flags[option];
    return text === undefined ? [] : [textLayer(setting, text, flag)];
  });
}

function textLayer(setting: string, text: string, origin: string): Layer {
  const kind = kindOf(SETTINGS.get(setting)!);
  const isList = kind.is === 'list' && isBracketedList(text);
  const isMap =
    (kind.is === 'map' || kind.is === 'map of lists') && text.trimStart().startsWith('{');
  const value = isList || isMap ? readYaml(text, origin).raw : text;
  return { values: new Map([[setting, value]]), originOf: () => origin };
}

/** Tells a YAML list such as `[a, {name: b}]` from an IPv6 address such as `[::1]:26379`. */
function isBracketedList(text: string): boolean {
  return /^\s*\[(?![\da-f]*:[\da-f]*:[\w:.%]*\])/i.test(text);
}
