import { parseArgs } from 'node:util';
import { parseByteSize } from '../../src/text/units.js';
import { runCommand } from '../command.js';
import { formatCount, formatTable } from '../format.js';
import { startServer } from '../process/server.js';
import { serveCommand } from '../process/tallycache.js';
import { Churn, type Phase } from './memory-phase.js';

const MIB = 2 ** 20;
const WORKERS = 2;
const HEAPFULS = 20;
const LEAST_LIVE_SHARE = 0.7;
/** The threads' JavaScript heaps rise and fall between collections. */
const MAX_RESIDENT_GROWTH = 0.15;

const MIXED_SIZES = [100, 100, 100, 100, 300, 300, 1000, 1000, 3000, 10_000, 100_000];
const PHASES: Phase[] = [
  { name: '100B', sizeOf: () => 100 },
  { name: '100KB', sizeOf: () => 100_000 },
  { name: 'mixed', sizeOf: (index) => MIXED_SIZES[index % MIXED_SIZES.length] },
];

const HELP = `Usage: npm run bench:memory -- [options]

Starts the service with ${WORKERS} workers and writes ${HEAPFULS} times its heap in values of 100 B, then
of 100 KB, then mixed. Fails if a write is refused, a counter is off, live entries end a phase below
${100 * LEAST_LIVE_SHARE}% of the heap, or resident memory grows over ${100 * MAX_RESIDENT_GROWTH}%: the low point of a phase's last
quarter is held against the peak of the first half of the first phase.

Options:
  --memory SIZE  the heap (default 16mb)
  -h, --help     show this text`;

await runCommand(async (signal) => {
  const { values } = parseArgs({
    options: { memory: { type: 'string', default: '16mb' }, help: { type: 'boolean', short: 'h' } },
  });
  if (values.help) {
    console.log(HELP);
    return 0;
  }
  const heapBytes = parseByteSize(values.memory);
  if (heapBytes === undefined) {
    throw new Error(`--memory takes a size such as 16mb, not "${values.memory}"`);
  }
  const server = await startServer([...serveCommand(WORKERS), '--memory', values.memory], signal);
  try {
    const misses = await measure(new Churn(server.url, signal), heapBytes);
    console.log(misses.length === 0 ? '\nPASS' : `\nFAIL\n${misses.join('\n')}`);
    return misses.length === 0 ? 0 : 1;
  } finally {
    await server.stop();
  }
});

/** Prints the figures of every phase, and returns the targets that were missed. */
async function measure(churn: Churn, heapBytes: number): Promise<string[]> {
  const rows = [
    ['values', 'writes', 'refused', 'counters off', 'live', 'RSS MiB', 'peak', 'growth'],
  ];
  const misses: string[] = [];
  let baselineBytes: number | undefined;
  for (const phase of PHASES) {
    console.error(`Writing ${phase.name} values`);
    const result = await churn.run(phase, heapBytes, HEAPFULS);
    const { writes, refused, residentBytes } = result;
    const lost = await churn.countLostCounters();
    const liveShare = result.liveBytes / heapBytes;
    baselineBytes ??= Math.max(...residentBytes.slice(0, HEAPFULS / 2));
    const settledBytes = Math.min(...residentBytes.slice(-HEAPFULS / 4));
    const growth = settledBytes / baselineBytes - 1;
    const counts = [writes, refused, lost].map(formatCount);
    const resident = [settledBytes, Math.max(...residentBytes)].map((it) => formatCount(it / MIB));
    rows.push([phase.name, ...counts, percent(liveShare), ...resident, percent(growth)]);

    if (refused > 0) misses.push(`${phase.name}: writes were refused`);
    if (lost > 0) misses.push(`${phase.name}: counters are off`);
    if (liveShare < LEAST_LIVE_SHARE) misses.push(`${phase.name}: too little of the heap is live`);
    if (growth > MAX_RESIDENT_GROWTH) misses.push(`${phase.name}: resident memory grew`);
  }
  console.log(formatTable(rows));
  return misses;
}

function percent(share: number): string {
  return `${(100 * share).toFixed(1)}%`;
}
