// Writes docs/cli.md from the definitions that also give `keelway --help`.

import { Command, type Argument, type Option } from 'commander';
import { registerCheck } from '../../../src/cli/check.js';
import { registerDemo } from '../../../src/cli/demo.js';
import { registerDoctor } from '../../../src/cli/doctor.js';
import { registerImport } from '../../../src/cli/import.js';
import { registerInit } from '../../../src/cli/init.js';
import { registerLocate } from '../../../src/cli/locate.js';
import { registerReshard } from '../../../src/cli/reshard.js';
import { registerServe } from '../../../src/cli/serve.js';
import { addSettingFlags } from '../../../src/cli/setting-flags.js';
import { registerStatus } from '../../../src/cli/status.js';
import { registerSwitchover } from '../../../src/cli/switchover.js';
import { markdownTable } from './markdown.js';

/** A test checks that this list matches the one in src/cli/main.ts. */
const SUBCOMMANDS = [
  registerServe,
  registerDemo,
  registerInit,
  registerImport,
  registerCheck,
  registerLocate,
  registerStatus,
  registerDoctor,
  registerSwitchover,
  registerReshard,
];

const GUIDES: Readonly<Record<string, string>> = {
  serve: '[Deploying](deploying.md)',
  init: '[Operating](operating.md#a-first-config)',
  check: '[Settings](settings.md)',
  locate: '[Placement](placement.md)',
  status: '[Operating](operating.md#status)',
  doctor: '[Doctor](doctor.md)',
  switchover: '[Switchover](switchover.md)',
  reshard: '[Reshard](reshard.md)',
};

const SETTING_FLAGS = addSettingFlags(new Command()).options;

function isSettingFlag({ flags, description }: Option): boolean {
  return SETTING_FLAGS.some((it) => it.flags === flags && it.description === description);
}

function rowOf({ flags, description, mandatory, defaultValue }: Option): string[] {
  const fallback = defaultValue === undefined ? '' : ` (default: ${String(defaultValue)})`;
  return [`\`${flags}\``, `${description}${mandatory ? ' (required)' : fallback}`];
}

/** Commander gives the examples only as part of the printed help. */
function examplesOf(command: Command): string {
  let help = '';
  command.configureOutput({ writeOut: (text) => (help += text) }).outputHelp();
  return (help.split('Examples:\n')[1] ?? '').replace(/^ +/gm, '').trim();
}

function termOf(argument: Argument): string {
  const name = `${argument.name()}${argument.variadic ? '...' : ''}`;
  return argument.required ? `<${name}>` : `[${name}]`;
}

function commonFlagsOf({ options }: Command): string | false {
  const listed = options.filter((it) => isSettingFlag(it) && !it.hidden);
  if (listed.length === 0) return false;
  if (listed.length === SETTING_FLAGS.length) return 'It takes the [common flags](#common-flags).';
  const names = listed.map(({ long }) => `\`${long}\``).join(', ');
  return `These [common flags](#common-flags) matter to it: ${names}.`;
}

function sectionOf(command: Command): string {
  const name = command.name();
  const rows = [
    ...command.registeredArguments.map((it) => [`\`${termOf(it)}\``, it.description]),
    ...command.options.filter((it) => !isSettingFlag(it)).map(rowOf),
  ];
  return [
    `## ${name}`,
    command.description(),
    commonFlagsOf(command),
    rows.length > 0 && markdownTable(['Argument or flag', 'Meaning'], rows),
    `\`\`\`sh\n${examplesOf(command)}\n\`\`\``,
    name in GUIDES && `See ${GUIDES[name]}.`,
  ]
    .filter(Boolean)
    .join('\n\n');
}

export function cliPage(): string {
  const program = new Command('keelway');
  for (const register of SUBCOMMANDS) register(program);
  const summaries = program.commands.map((it) => [
    `[\`keelway ${it.name()}\`](#${it.name()})`,
    it.summary(),
  ]);
  return [
    '# Command line',
    '`keelway COMMAND --help` prints the same text as this page, and `keelway --version` prints the ' +
      'version. A command that fails prints the reason on stderr and exits with 1.',
    markdownTable(['Command', 'Use it to'], summaries),
    '## Common flags',
    'These flags override `KEELWAY_*` environment variables, which override the config file. ' +
      '[Settings](settings.md) lists everything that the file and the variables can set. ' +
      "A command's help lists those that matter to it, and it accepts the others too.",
    markdownTable(['Flag', 'Meaning'], SETTING_FLAGS.map(rowOf)),
    ...program.commands.map(sectionOf),
  ].join('\n\n');
}
