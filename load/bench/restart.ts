// `npm run bench:restart`: how long the service is away, from SIGTERM until it serves again, beside
// Redis with as many counters; and how long an empty start takes. Files are read from the system's cache.
import { statSync } from 'node:fs';
import { availableParallelism } from 'node:os';
import { parseArgs } from 'node:util';
import { parseCount, runCommand } from '../command.js';
import { formatCount } from '../format.js';
import { startServer } from '../process/server.js';
import { serveCommand } from '../process/tallycache.js';
import { expectStatus, send } from '../proof/http.js';
import { chooseCores, type Cores, unpinned } from './cpu.js';
import { missingDisk, newDataFolder } from './data-folder.js';
import type { Sample, Series } from './measure.js';
import { savingRedis, savingTallycache, type SavingPeer } from './peers/saving.js';
import { missing } from './programs.js';
import { formatRatios, formatSeries, ratioOf } from './report.js';

const HELP = `Usage: npm run bench:restart -- [options]

Times a stop and the start after it, with and without a save, beside Redis with an RDB file.
Then times an empty start beside a bare Fastify process.

Options:
  --keys N      counters in each (default 5000000)
  --rounds N    measured restarts of each (default 3)
  --one-core    let each use one core, and not all
  -h, --help    show this text

Exit code: 0 if every counter came back, whatever the ratios; 2 if not, or if a run failed.`;

const EMPTY_STARTS = 9;
const BARE_FASTIFY = `
  import Fastify from 'fastify';
  const url = await Fastify().get('/readyz', async () => 'ok').listen({ host: '127.0.0.1', port: 0 });
  console.log(JSON.stringify({ msg: 'listening', url }));`;

await runCommand(async (signal) => {
  const { values } = parseArgs({
    options: {
      keys: { type: 'string', default: '5000000' },
      rounds: { type: 'string', default: '3' },
      'one-core': { type: 'boolean', default: false },
      help: { type: 'boolean', short: 'h' },
    },
  });
  if (values.help) {
    console.log(HELP);
    return 0;
  }
  const keys = parseCount('--keys', values.keys, 30_000_000);
  const rounds = parseCount('--rounds', values.rounds, 9999);
  const obstacle = missing('redis-server') ?? missingDisk();
  if (obstacle !== undefined) throw new Error(obstacle);
  const workers = values['one-core'] ? 1 : availableParallelism();
  const cores = values['one-core'] ? chooseCores() : unpinned(`${workers} cores`);
  console.log(`${formatCount(keys)} counters; Node ${process.version}; ${cores.description}`);

  const setup = { keys, cores, signal, workers };
  const openers = [
    () => savingTallycache(setup, false),
    () => savingTallycache(setup, true),
    () => savingRedis(setup),
  ];
  const entrants: Series[] = [];
  for (let round = 1; round <= rounds; round++) {
    for (const [at, open] of round % 2 === 1
      ? openers.entries()
      : [...openers.entries()].reverse()) {
      // Filled anew and alone, so that each stop finds the log that the writes have left.
      const peer = await open();
      try {
        console.error(`  round ${round} of ${rounds}, ${peer.name}`);
        await peer.fill();
        (entrants[at] ??= { name: peer.name, samples: [] }).samples.push(await restart(peer, keys));
        if (round === rounds) await peer.checkValues?.();
      } finally {
        await peer.discard();
      }
    }
  }
  const [unsaved, saved, to] = entrants.map(({ name }) => name);
  const ratios = [
    ratioOf({ of: unsaved, to, figure: 'restartSeconds', goal: ['at most', 0.75] }, entrants),
    ratioOf({ of: saved, to, figure: 'restartSeconds' }, entrants),
    ratioOf({ of: saved, to, figure: 'startSeconds', goal: ['at most', 1.5] }, entrants),
    ratioOf({ of: saved, to, figure: 'saveBytes' }, entrants),
  ];
  console.log(`\n${formatSeries(entrants)}\n\n${formatRatios(ratios)}`);

  const starts = await timeEmptyStarts(workers, cores, signal);
  const [bare, ...ours] = starts.map(({ name }) => name);
  const startRatios = ours.map((of) =>
    ratioOf({ of, to: bare, figure: 'startSeconds', goal: ['at most', 3] }, starts),
  );
  console.log(`\n${formatSeries(starts)}\n\n${formatRatios(startRatios)}`);
  return 0;
});

async function restart(peer: SavingPeer, keys: number): Promise<Sample> {
  const stoppedAtMs = Date.now();
  const saveSeconds = await secondsOf(() => peer.saveAndExit());
  const save = peer.saveFile === undefined ? undefined : statSync(peer.saveFile);
  if (save && save.mtimeMs < stoppedAtMs) throw new Error(`${peer.name} wrote no save`);
  const startSeconds = await secondsOf(() => peer.start());
  const held = await peer.countKeys();
  if (held !== keys) throw new Error(`${peer.name} loaded ${held} of ${keys} counters`);
  const restartSeconds = saveSeconds + startSeconds;
  return { saveSeconds, startSeconds, restartSeconds, saveBytes: save?.size };
}

/** From the spawn until a 200. The bare process is plain JavaScript, since compiling would slow it. */
async function timeEmptyStarts(
  workers: number,
  cores: Cores,
  signal: AbortSignal,
): Promise<Series[]> {
  const starters = [
    {
      name: 'bare Fastify',
      commandIn: () => [process.execPath, '--input-type=module', '-e', BARE_FASTIFY],
    },
    { name: 'empty tallycache', commandIn: () => serveCommand(workers) },
    {
      name: 'with --data-dir',
      commandIn: (path: string) => [...serveCommand(workers), '--data-dir', path],
    },
  ].map((starter) => ({ ...starter, samples: [] as Sample[] }));
  for (let round = 0; round < EMPTY_STARTS; round++) {
    for (const { commandIn, samples } of starters) {
      const folder = newDataFolder();
      const startMs = performance.now();
      const server = await startServer(cores.server(commandIn(folder.path)), signal);
      try {
        expectStatus(await send({ urls: [server.url] }, { method: 'GET', path: '/readyz' }), 200);
        samples.push({ startSeconds: (performance.now() - startMs) / 1000 });
      } finally {
        await server.kill();
        folder.remove();
      }
    }
  }
  return starters;
}

async function secondsOf(step: () => Promise<void>): Promise<number> {
  const startMs = performance.now();
  await step();
  return (performance.now() - startMs) / 1000;
}
