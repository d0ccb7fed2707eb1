import { accessSync, constants } from 'node:fs';
import { dirname } from 'node:path';
import { parseArgs } from 'node:util';
import { parseCount } from '../command.js';
import { serveCommand } from '../process/tallycache.js';
import { withBaseline } from './baseline.js';
import { CHARTED } from './chart.js';
import { CONTESTS, type Contest } from './contests.js';
import { HOW_TO_GET_PEERS } from './peers/redis-servers.js';

export const HELP = `Usage: npm run bench -- [options]

Measures tallycache beside its peers, and prints each ratio beside its target. Ratios are to the
better of Redis and Valkey. A peer that is not installed is skipped.
Data goes under TMPDIR, so that chooses the disk.

${HOW_TO_GET_PEERS}

Options:
  --only NAME    run only these (repeat it, or separate names with commas)
  --rounds N     measured rounds, after a warm-up (default 5)
  --seconds N    each server's time in a round (default 5)
  --quick        one round of one second: a rough look
  --baseline DIR also enter the checkout that is built in DIR, such as a release, and compare
  --no-peers     with --baseline, run only the two checkouts
  --json FILE    keep every sample, with the hardware and versions
  --chart FILE   draw ${CHARTED.join(', ')} as an SVG
  -h, --help     show this text

Benchmarks:
${CONTESTS.map(({ name, title }) => `  ${name.padEnd(18)}${title}`).join('\n')}

Exit code: 0 if every run's count was right, whatever the ratios; 2 if not, or if a run failed.`;

export interface Options {
  readonly help: boolean;
  readonly contests: Contest[];
  readonly rounds: number;
  readonly seconds: number;
  readonly jsonFile?: string;
  readonly chartFile?: string;
}

export function parseOptions(args: string[]): Options {
  const { values } = parseArgs({
    args,
    options: {
      only: { type: 'string', multiple: true },
      rounds: { type: 'string' },
      seconds: { type: 'string' },
      quick: { type: 'boolean' },
      baseline: { type: 'string' },
      'no-peers': { type: 'boolean', default: false },
      json: { type: 'string' },
      chart: { type: 'string' },
      help: { type: 'boolean', short: 'h', default: false },
    },
  });
  const { only, quick, baseline, json, chart, help } = values;
  let contests = only ? pick(only.flatMap((names) => names.split(','))) : CONTESTS;
  if (baseline !== undefined) contests = addBaseline(contests, baseline, !values['no-peers']);
  else if (values['no-peers']) throw new Error('--no-peers needs --baseline');
  if (chart !== undefined && !contests.some(({ name }) => CHARTED.includes(name))) {
    throw new Error(`--chart needs one of ${CHARTED.join(', ')}`);
  }
  // Found out now, not after minutes of measuring.
  for (const file of [json, chart]) if (file) accessSync(dirname(file), constants.W_OK);
  return {
    help,
    contests,
    rounds: parseCount('--rounds', values.rounds ?? (quick ? '1' : '5'), 9999),
    seconds: parseCount('--seconds', values.seconds ?? (quick ? '1' : '5'), 9999),
    jsonFile: json,
    chartFile: chart,
  };
}

function addBaseline(contests: Contest[], checkout: string, keepsPeers: boolean): Contest[] {
  // Throws if it is not built.
  serveCommand(1, checkout);
  const entered = contests
    .map((contest) => withBaseline(contest, checkout, keepsPeers))
    .filter(({ entrants }) => entrants.length > 0);
  if (entered.length === 0) throw new Error('--baseline takes part in none of these benchmarks');
  return entered;
}

function pick(names: string[]): Contest[] {
  const known = CONTESTS.map(({ name }) => name);
  const unknown = names.find((name) => !known.includes(name));
  if (unknown !== undefined) {
    throw new Error(`--only: there is no benchmark "${unknown}"; choose from ${known.join(', ')}`);
  }
  return CONTESTS.filter(({ name }) => names.includes(name));
}
