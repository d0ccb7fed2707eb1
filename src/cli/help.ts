import { FLAG_ENTRIES, flagOf } from '../config/settings.js';
import { type Command, flagsOf, usageOf } from './commands/command.js';
import { COMMANDS } from './commands/index.js';

function table(rows: string[][]): string {
  const width = Math.max(...rows.map(([usage]) => usage.length));
  return rows.map(([usage, meaning]) => `  ${usage.padEnd(width)}  ${meaning}`).join('\n');
}

export function commandsHelp(): string {
  const rows = COMMANDS.map(({ name, operands, summary }) => [`${name} ${operands}`, summary]);
  return `tallycache: an in-memory cache and counter service over HTTP

Usage: tallycache COMMAND [flags]

${table([['serve', 'run the service'], ...rows, ['recover DIR', 'cut a damaged write log, so that serve starts']])}

tallycache COMMAND --help lists the flags of a command, and --version prints the version.
`;
}

export function commandHelp(command: Command): string {
  const rows = Object.entries(flagsOf(command)).map(([name, { placeholder = '', help }]) => [
    `--${name} ${placeholder}`,
    help,
  ]);
  return `Usage: tallycache ${usageOf(command)}

${command.details}

${table(rows)}

Example: ${command.example}

Exit codes: 0 done, 1 failed, 2 bad usage, 3 no such key, 4 over a bound or limit, 5 no answer.
`;
}

export const RECOVER_HELP = `Usage: tallycache recover DIR

For a data folder whose write log is damaged, so that serve refuses to start. It keeps a copy
of the damaged files in DIR, cuts the log at the damage, and says what is lost. The service
must be stopped. A sound folder is left as it is.

Example: tallycache recover /var/lib/tallycache
`;

export function serveHelp(): string {
  const rows = FLAG_ENTRIES.map(([key, setting]) => {
    const fallback = setting.default ?? setting.defaultHelp;
    return [
      `${flagOf(key)} ${setting.type.placeholder ?? ''}`,
      fallback ? `${setting.help} (default: ${fallback})` : setting.help,
    ];
  });
  return `Usage: tallycache serve [flags]

${table(rows)}

Each flag is also a variable (--max-value is TALLYCACHE_MAX_VALUE) and a key of the config
file (maxValue). A flag beats a variable, and a variable beats the file. --no-fast-lane is
TALLYCACHE_FAST_LANE=false, or fastLane: false.
`;
}
