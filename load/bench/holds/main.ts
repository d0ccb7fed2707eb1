// `npm run bench:holds`: the server's CPU time for a hold with its settle, as a ratio to a take.
import { parseArgs } from 'node:util';
import { runCommand } from '../../command.js';
import { startServer } from '../../process/server.js';
import { serveCommand } from '../../process/tallycache.js';
import type { Comparison } from '../contests.js';
import { chooseCores } from '../cpu.js';
import { formatRounds, inRounds } from '../order/rounds.js';
import { COUNTERS, LIMITS, Subject, type Transport } from './subjects.js';

const FULL = { rounds: 5, seconds: 0.6 } as const;
const QUICK = { rounds: 1, seconds: 0.3 } as const;
/** With 999 others, the measured hold is the last that a key may have. */
const OTHER_HOLDS = { some: 64, most: 999 } as const;
const MOST_TAKES = 3;

const TITLES: Record<Transport, string> = {
  single: 'One operation in each request',
  batch: 'Batches of 100 ops',
};

const HELP = `Usage: npm run bench:holds -- [options]

Measures the server's CPU time for a hold with its settle, on a limit and on a counter that have
${OTHER_HOLDS.some} or ${OTHER_HOLDS.most} other holds open, beside a take on a key without holds.

Options:
  --quick     one short round: a check that it runs, not a measurement
  -h, --help  show this text

Exit code: 0 if every charge was counted, whatever the ratios; 2 if not, or if a run failed.`;

await runCommand(async (signal) => {
  const { quick, help } = parseArgs({
    options: { quick: { type: 'boolean' }, help: { type: 'boolean', short: 'h' } },
  }).values;
  if (help) {
    console.log(HELP);
    return 0;
  }
  const { rounds, seconds } = quick ? QUICK : FULL;
  const cores = chooseCores();
  console.log(`Node ${process.version}; ${cores.description}`);
  cores.pinAsGenerator(process.pid);
  const server = await startServer(cores.server(serveCommand(1)), signal);
  try {
    const subjects = new Map([
      ['take', new Subject(server, LIMITS)],
      ['increment', new Subject(server, COUNTERS)],
    ]);
    const comparisons: Comparison[] = [];
    for (const [kind, space] of Object.entries({ limit: LIMITS, counter: COUNTERS })) {
      for (const others of Object.values(OTHER_HOLDS)) {
        const name = `${kind}, ${others} others`;
        subjects.set(name, new Subject(server, space, others));
        const goal = others === OTHER_HOLDS.some ? (['at most', MOST_TAKES] as const) : undefined;
        comparisons.push({ of: name, to: 'take', figure: 'cpuNs', goal });
      }
    }
    for (const subject of subjects.values()) await subject.openOtherHolds();

    for (const transport of Object.keys(TITLES) as Transport[]) {
      const entrants = [...subjects].map(([name, subject]) => ({
        name,
        measure() {
          signal.throwIfAborted();
          return subject.measure(transport, seconds);
        },
      }));
      // To warm up.
      await inRounds(entrants, 1);
      const series = await inRounds(entrants, rounds);
      console.log(`\n${TITLES[transport]}\n\n${formatRounds(series, comparisons)}`);
    }
  } finally {
    await server.kill();
  }
  return 0;
});
