// User, one of the proxy's users, with the commands, keys and channels that it may use.

import { createHash, timingSafeEqual } from 'node:crypto';
import type { UserSettings } from '../../config/settings.js';
import type { Args } from '../../resp/args.js';
import { error } from '../../resp/encode.js';
import type { ChannelKind } from '../spec/channel-kind.js';
import type { CommandEntry } from '../spec/command-entry.js';
import type { CommandSpec } from '../spec/command-spec.js';
import type { CommandTable } from '../spec/command-table.js';
import { matchesGlob } from '../spec/glob.js';
import { keyPositionsOf } from '../spec/key-positions.js';
import { isListed } from './command-policy.js';

/**
 * Every user starts with these commands, which client libraries need in order to connect. A rule
 * can still remove one by its name, but not by its category.
 */
const BASELINE =
  /^(ping|echo|select|info|multi|exec|discard|watch|unwatch|[ps]?unsubscribe|command(\|.*)?|acl\|whoami|client\|(id|info|setname|getname|setinfo|maint_notifications))$/;
const READ_ONLY_SCRIPTS = /^(eval|evalsha|fcall)_ro$/;
/** These commands change the functions that other users will run. */
const INSTALLS_CODE = /^function\|(load|restore|delete|flush)$/;
/**
 * These commands name no key, but they either show no keys or show only those that the user may
 * use.
 */
const KEYLESS_BUT_SAFE = /^(keys|scan|dbsize|lolwut)$/;

/** The commands in Redis's `@dangerous` category that are not flagged `admin`. */
const DANGEROUS =
  /^(flush(all|db)|swapdb|keys|sort(_ro)?|restore(-asking)?|migrate|info|role|lastsave)$/;

const NO_KEY_ACCESS = error(
  'NOPERM this user has no permissions to access one of the keys used as arguments',
);
const NO_CHANNEL_ACCESS = error(
  'NOPERM this user has no permissions to access one of the channels used as arguments',
);

export function digestOf(password: Buffer | string): Buffer {
  return createHash('sha256').update(password).digest();
}

/**
 * Says whether a command is in an ACL category. If the server has not given the command's
 * categories, its flags are used, and `ifUnknown` is the answer where they do not tell. That lets a
 * rule which removes rights remove every command that it might cover.
 */
function isInCategory(
  { name, categories, flags }: CommandEntry,
  category: string,
  ifUnknown: boolean,
): boolean {
  if (category === '@all') return true;
  if (categories?.length) return categories.includes(category);
  if (category === '@dangerous') return flags.includes('admin') || DANGEROUS.test(name);
  const flag = category === '@read' ? 'readonly' : category.slice(1);
  return /^(readonly|write|admin|pubsub)$/.test(flag) ? flags.includes(flag) : ifUnknown;
}

function touchesData({ flags }: CommandEntry): boolean {
  return ['readonly', 'write', 'pubsub', 'module'].some((flag) => flags.includes(flag));
}

/** Converts text to the bytes that a client would send, as a string with one character per byte. */
const asBytes = (text: string): string => Buffer.from(text).toString('latin1');

export class User {
  readonly name: string;
  /** The only database that the user can use, if the settings give one. */
  readonly db: number | undefined;
  /** True if the user may do everything, so that no rule needs to be checked. */
  readonly isUnrestricted: boolean;
  readonly hasAllKeys: boolean;
  private readonly hasAllChannels: boolean;
  private readonly keys: readonly string[];
  private readonly channels: readonly string[];
  private readonly rules: readonly string[];
  private readonly digest: Buffer;
  private readonly refusals = new WeakMap<CommandSpec, Buffer | null>();

  constructor({ name, password, commands, keys, channels, db }: UserSettings) {
    this.db = db;
    this.name = name;
    this.digest = digestOf(password);
    // A list whose first rule removes rights means "everything except these".
    this.rules = commands[0]?.startsWith('-') ? ['@all', ...commands] : commands;
    this.keys = keys.map(asBytes);
    this.channels = channels.map(asBytes);
    this.hasAllKeys = keys.includes('*');
    this.hasAllChannels = channels.includes('*');
    this.isUnrestricted = this.hasAllKeys && this.hasAllChannels && this.rules.at(-1) === '@all';
  }

  hasPassword(digest: Buffer): boolean {
    return timingSafeEqual(digest, this.digest);
  }

  mayTouch(key: Buffer): boolean {
    const text = key.toString('latin1');
    return this.hasAllKeys || this.keys.some((pattern) => matchesGlob(pattern, text));
  }

  /**
   * Says whether the user may use a channel. As in Redis, a PSUBSCRIBE pattern is allowed only if
   * it is exactly one of the user's own patterns.
   */
  mayUse(kind: ChannelKind, channel: string): boolean {
    const matches = (own: string): boolean =>
      kind === 'pattern' ? own === channel : matchesGlob(own, channel);
    return this.hasAllChannels || this.channels.some(matches);
  }

  /** Returns the error for a request that this user may not make, or null. */
  refusalOf(command: CommandSpec, args: Args, table: CommandTable): Buffer | null {
    if (this.isUnrestricted || command.needsNoAuth) return null;
    return this.refusalToRun(command, table) ?? this.refusalOfArguments(command, args);
  }

  refusalToRun(command: CommandSpec, table: CommandTable): Buffer | null {
    if (!this.refusals.has(command)) {
      const reason = this.reasonAgainst(command, table);
      const text = `NOPERM this user has no permissions to run the '${command.entry.name}' command`;
      this.refusals.set(command, reason === null ? null : error(text + reason));
    }
    return this.refusals.get(command)!;
  }

  /** Applies the user's rules in order. The last rule that covers the command decides. */
  private mayRun(entry: CommandEntry): boolean {
    const isBaseline = entry.isBaseline ?? BASELINE.test(entry.name);
    let isAllowed = isBaseline;
    for (const rule of this.rules) {
      const isRemoval = rule.startsWith('-');
      const name = rule.slice(Number(isRemoval));
      const isCovered = name.startsWith('@')
        ? isInCategory(entry, name, isRemoval) && !(isRemoval && isBaseline)
        : isListed([name], entry.name);
      if (isCovered) isAllowed = !isRemoval;
    }
    return isAllowed;
  }

  private reasonAgainst({ entry, isScript }: CommandSpec, table: CommandTable): string | null {
    const { name, flags, keySpecs } = entry;
    if (!this.mayRun(entry)) return '';
    if (isScript || INSTALLS_CODE.test(name)) return this.reasonAgainstScript(name, table);
    const seesAll =
      (keySpecs?.length === 0 && touchesData(entry) && !flags.includes('pubsub')) ||
      (flags.includes('admin') && !BASELINE.test(name)) ||
      name === 'client|tracking';
    if (seesAll && !KEYLESS_BUT_SAFE.test(name) && !this.hasAllKeys)
      return ': it is not confined to keys';
    const hearsAll = /^(monitor|sync|pubsub\|(shard)?channels)$/.test(name);
    return hearsAll && !this.hasAllChannels ? ': it is not confined to channels' : null;
  }

  /**
   * A script runs on the node with the rights of the proxy's backend user. So the user who calls it
   * must have every right that a script could use.
   */
  private reasonAgainstScript(name: string, table: CommandTable): string | null {
    const isReadOnly = READ_ONLY_SCRIPTS.test(name);
    if (!this.hasAllKeys) return ': a script can reach any key';
    if (!this.hasAllChannels) return ': a script can reach any channel';
    const beyond = table.commands.filter(
      ({ entry }) =>
        (isReadOnly
          ? entry.flags.includes('readonly')
          : touchesData(entry) || entry.flags.includes('admin')) &&
        !entry.flags.includes('noscript') &&
        !this.mayRun(entry),
    );
    const example = beyond.find(({ entry }) => entry.flags.includes('write')) ?? beyond[0];
    return example === undefined
      ? null
      : `: a script could run what it may not, such as '${example.entry.name}'`;
  }

  private refusalOfArguments(command: CommandSpec, args: Args): Buffer | null {
    const { name, flags } = command.entry;
    if (flags.includes('pubsub')) {
      const kind = name === 'psubscribe' ? 'pattern' : 'channel';
      const count = /^s?publish$/.test(name) ? 1 : /^[ps]?subscribe$/.test(name) ? Infinity : 0;
      const channels = args.rest(1).slice(0, count);
      return channels.every((it) => this.mayUse(kind, it.toString('latin1')))
        ? null
        : NO_CHANNEL_ACCESS;
    }
    if (this.hasAllKeys) return null;
    const { keys, patterns } = keyPositionsOf(command, args);
    const isAllowed = patterns.length === 0 && keys?.every((at) => this.mayTouch(args.slice(at)));
    return isAllowed ? null : NO_KEY_ACCESS;
  }
}
