import { cpus } from 'node:os';
import { parseArgs } from 'node:util';
import { runCommand } from '../command.js';
import { compare } from './compare.js';
import { chooseCores } from './cpu.js';
import { bareFastify, tallycache } from './peers.js';
import { formatComparison } from './report.js';
import { CONNECTIONS, requireWrk } from './wrk.js';

const HELP = `Usage: npm run bench:http -- [options]

Compares single increments on tallycache (one worker) with a bare Fastify route. Needs wrk.

Options:
  --rounds N    measured rounds, after one to warm up (default 5)
  --seconds N   each server's time in a round (default 5)
  -h, --help    show this text`;

await runCommand(async (signal) => {
  const { values } = parseArgs({
    options: {
      rounds: { type: 'string', default: '5' },
      seconds: { type: 'string', default: '5' },
      help: { type: 'boolean', short: 'h' },
    },
  });
  if (values.help) {
    console.log(HELP);
    return 0;
  }
  const rounds = parsePositive('--rounds', values.rounds);
  const seconds = parsePositive('--seconds', values.seconds);
  requireWrk();
  const cores = chooseCores();

  console.log(
    `Node ${process.version} on ${cpus()[0]?.model ?? process.arch}; ${cores.description}`,
  );
  console.log(`Increments of one key, ${CONNECTIONS} connections, ${rounds} x ${seconds} s`);
  const series = await compare([tallycache, bareFastify], { rounds, seconds, cores, signal });
  console.log(`\n${formatComparison(series)}`);
  return 0;
});

function parsePositive(flag: string, text: string): number {
  if (!/^[1-9]\d{0,3}$/.test(text)) {
    throw new Error(`${flag} takes a whole number from 1 to 9999, not "${text}"`);
  }
  return Number(text);
}
