// Loads a subcommand's settings, from one file or several, and collects warnings about them.

import { loadSettings, type SettingFlags } from './load.js';
import { misspeltVariables } from './misspelt-variables.js';
import { ConfigError, formatProblem, type Problem } from './problem.js';
import type { Settings } from './settings.js';
import type { Environment } from './variables.js';

export class SettingsReader {
  /** The variables that the files read so far refer to. */
  private readonly referred = new Set<string>();
  /**
   * This is set when a file could not be parsed. Any variable might then be one that the file
   * refers to, so none is reported as misspelt.
   */
  private hasUnreadFile = false;
  /**
   * The address clashes and other problems that a proxy can serve with. They are warnings, unless
   * they were thrown.
   */
  private readonly toleratedClashes: Problem[] = [];
  /**
   * The address clashes that stop a proxy. They do not matter to a subcommand that never listens.
   */
  private fatalClashes: Problem[] = [];

  constructor(private readonly env: Environment = process.env) {}

  /** Returns the settings, or throws a `ConfigError` if they are not valid. */
  load(flags: SettingFlags, env: Environment = this.env): Settings {
    this.hasUnreadFile = true;
    return loadSettings(flags, env, {
      onReferences: (names) => {
        this.hasUnreadFile = false;
        for (const name of names) this.referred.add(name);
      },
      onClashes: ({ fatal, tolerated }) => {
        this.toleratedClashes.push(...tolerated);
        this.fatalClashes = fatal;
      },
    });
  }

  /**
   * Works like `load`, but also throws if an address that the proxy needs leads to the proxy
   * itself.
   */
  loadToServe(flags: SettingFlags): Settings {
    const settings = this.load(flags);
    if (this.fatalClashes.length > 0) throw new ConfigError(this.fatalClashes);
    return settings;
  }

  /** Works like `loadToServe`, but also throws for the clashes that would otherwise be warnings. */
  loadStrictly(flags: SettingFlags): Settings {
    const settings = this.loadToServe(flags);
    if (this.toleratedClashes.length > 0) throw new ConfigError(this.toleratedClashes.splice(0));
    return settings;
  }

  /** Show the warnings after a failed load too, because a misspelt variable may have caused it. */
  get warnings(): string[] {
    const misspelt = this.hasUnreadFile ? [] : misspeltVariables(this.env, this.referred);
    return [...misspelt, ...this.toleratedClashes.map(formatProblem)];
  }
}
