// Loads a subcommand's settings, from one file or several, and keeps what deserves a warning.

import { loadSettings, type SettingFlags } from './load.js';
import { misspeltVariables } from './misspelt-variables.js';
import { ConfigError, formatProblem, type Problem } from './problem.js';
import type { Settings } from './settings.js';
import type { Environment } from './variables.js';

export class SettingsReader {
  /** The variables that the files read so far refer to. */
  private readonly referred = new Set<string>();
  /** Set when a file could not be parsed, so that any variable may be one that it refers to. */
  private hasUnreadFile = false;
  /** The mistakes in spite of which a proxy serves, unless they have been thrown. */
  private readonly mistakes: Problem[] = [];
  /** The mistakes with which a proxy cannot serve. They mean nothing to a command that does not listen. */
  private obstacles: Problem[] = [];

  constructor(private readonly env: Environment = process.env) {}

  /** Throws a `ConfigError`. */
  load(flags: SettingFlags, env: Environment = this.env): Settings {
    this.hasUnreadFile = true;
    return loadSettings(flags, env, {
      onReferences: (names) => {
        this.hasUnreadFile = false;
        for (const name of names) this.referred.add(name);
      },
      onClashes: ({ fatal, tolerated }) => {
        this.mistakes.push(...tolerated);
        this.obstacles = fatal;
      },
    });
  }

  /** Also throws for an address that leads to the proxy itself. */
  loadToServe(flags: SettingFlags): Settings {
    const settings = this.load(flags);
    if (this.obstacles.length > 0) throw new ConfigError(this.obstacles);
    return settings;
  }

  /** Also throws for the mistakes that would otherwise be warnings. */
  loadStrictly(flags: SettingFlags): Settings {
    const settings = this.loadToServe(flags);
    if (this.mistakes.length > 0) throw new ConfigError(this.mistakes.splice(0));
    return settings;
  }

  /** They are of use after a failed load too, which a misspelt variable may have caused. */
  get warnings(): string[] {
    const misspelt = this.hasUnreadFile ? [] : misspeltVariables(this.env, this.referred);
    return [...misspelt, ...this.mistakes.map(formatProblem)];
  }
}
