import { FLAG_ENTRIES, flagOf } from './settings.js';

export const COMMANDS_HELP = `tallycache: an in-memory cache and counter service over HTTP

Usage:
  tallycache serve [flags]   run the service
  tallycache serve --help    list its flags
  tallycache --version       print the version
`;

export function serveHelp(): string {
  const rows = FLAG_ENTRIES.map(([key, setting]) => {
    const fallback = setting.default ?? setting.defaultHelp;
    return {
      usage: `${flagOf(key)} ${setting.type.placeholder ?? ''}`,
      meaning: fallback ? `${setting.help} (default: ${fallback})` : setting.help,
    };
  });
  const width = Math.max(...rows.map(({ usage }) => usage.length));
  return `Usage: tallycache serve [flags]

${rows.map(({ usage, meaning }) => `  ${usage.padEnd(width)}  ${meaning}`).join('\n')}

Each flag is also a variable (--max-value is TALLYCACHE_MAX_VALUE) and a key of the config
file (maxValue). A flag beats a variable, and a variable beats the file. --no-fast-lane is
TALLYCACHE_FAST_LANE=false, or fastLane: false.
`;
}
