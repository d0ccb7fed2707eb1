// `npm run bench:order`: what the index of keys in order gains, and what it costs.
import { parseArgs } from 'node:util';
import { runCommand } from '../../command.js';
import { serveCommand } from '../../process/tallycache.js';
import { chooseCores } from '../cpu.js';
import { compareListings, compareSums } from './reads.js';
import type { Setup } from './service.js';
import { compareChurn, compareCreation } from './writes.js';

const ROUNDS = 3;
const QUICK_DIVISOR = 50;

const HELP = `Usage: npm run bench:order -- [options]

Times listings by prefix beside KEYS on the redis-server of the PATH, and measures the index's size
and the time until it is ready. Then times sums, and writes that create keys, beside a baseline.

Options:
  --baseline DIR  a built checkout without the index; the ratios to it are otherwise skipped
  --quick         one round with 1/${QUICK_DIVISOR} of the keys: a check that it runs, not a measurement
  -h, --help      show this text

Exit code: 0 if every answer was right, whatever the ratios; 2 if not, or if a run failed.`;

const PARTS = {
  "Listing one customer's keys by prefix": compareListings,
  'Summing counters by customer': compareSums,
  'Creating counters, with the index in use': compareCreation,
  'A cache that churns, with the index in use': compareChurn,
};

await runCommand(async (signal) => {
  const { baseline, quick, help } = parseArgs({
    options: {
      baseline: { type: 'string' },
      quick: { type: 'boolean' },
      help: { type: 'boolean', short: 'h' },
    },
  }).values;
  if (help) {
    console.log(HELP);
    return 0;
  }
  // Throws if it is not built.
  serveCommand(1, baseline);
  const cores = chooseCores();
  console.log(`Node ${process.version}; ${cores.description}`);
  const stops: (() => Promise<void>)[] = [];
  const setup: Setup = {
    baseline,
    cores,
    signal,
    rounds: quick ? 1 : ROUNDS,
    scaled: (keys) => (quick ? keys / QUICK_DIVISOR : keys),
    defer: (stop) => void stops.push(stop),
  };
  for (const [title, compare] of Object.entries(PARTS)) {
    console.log(`\n${title}\n`);
    try {
      console.log(await compare(setup));
    } finally {
      await Promise.all(stops.splice(0).map((stop) => stop()));
    }
  }
  return 0;
});
