import { basename, resolve } from 'node:path';
import { setImmediate } from 'node:timers/promises';
import { parseArgs } from 'node:util';
import { parseCount, runCommand } from '../command.js';
import { formatCount, formatTable } from '../format.js';
import { replayOnLru, replayOnStore } from './hit-ratio-replay.js';
import { readTrace, WORKLOADS } from './hit-ratio-traces.js';

const HELP = `Usage: npm run bench:hit-ratio -- [FILE...] [options]

Replays traces through the store and through lru-cache, inserting on every miss. A trace has one
key a line, gzip or plain. Without a file, it runs ${Object.keys(WORKLOADS).join(' and ')}.

Options:
  --entries N     the capacity of both caches (default 1000)
  --runs N        replays through the store, each with a new hash seed (default 5)
  --charset NAME  the encoding of files that are neither UTF-8 nor UTF-16
  -h, --help      show this text`;

await runCommand(async (signal) => {
  const { values, positionals: files } = parseArgs({
    allowPositionals: true,
    options: {
      entries: { type: 'string', default: '1000' },
      runs: { type: 'string', default: '5' },
      charset: { type: 'string' },
      help: { type: 'boolean', short: 'h' },
    },
  });
  if (values.help) {
    console.log(HELP);
    return 0;
  }
  const entries = parseCount('--entries', values.entries, 1_000_000);
  const runs = parseCount('--runs', values.runs, 1000);
  // npm runs scripts from the project's root, wherever it was called.
  const read = (file: string): string[] =>
    readTrace(resolve(process.env.INIT_CWD ?? '', file), values.charset);

  const rows = [['trace', 'requests', 'keys', 'entries', 'least', 'median', 'lru-cache']];
  for (const name of files.length > 0 ? files : Object.keys(WORKLOADS)) {
    const trace = files.length > 0 ? read(name) : WORKLOADS[name](entries);
    const ratios: number[] = [];
    while (ratios.length < runs) {
      await setImmediate(undefined, { signal });
      ratios.push(replayOnStore(trace, entries));
    }
    ratios.sort((a, b) => a - b);
    const median = (ratios[(runs - 1) >> 1] + ratios[runs >> 1]) / 2;
    const shares = [ratios[0], median, replayOnLru(trace, entries)];
    rows.push([
      basename(name),
      ...[trace.length, new Set(trace).size, entries].map(formatCount),
      ...shares.map((share) => `${(100 * share).toFixed(2)}%`),
    ]);
  }
  console.log(formatTable(rows));
  return 0;
});
