/**
 * `npm run bench`: measures the service against its `peers` in the same run, with load from the
 * `generators`. The folder's other programs measure hit ratio, memory, snapshots, restarts, the
 * data folder and ticks.
 */
import { spawnSync } from 'node:child_process';
import { writeFileSync } from 'node:fs';
import { availableParallelism, cpus, release, totalmem, type } from 'node:os';
import { runCommand } from '../command.js';
import { drawChart } from './chart.js';
import type { Contest } from './contests.js';
import { chooseCores } from './cpu.js';
import { HELP, parseOptions } from './options.js';
import { describeServer, HOW_TO_GET_PEERS, REDIS_SERVERS } from './peers/redis-servers.js';
import { formatRatios, formatSeries, ratioOf, type Result } from './report.js';
import type { Plan } from './work.js';

await runCommand(async (signal) => {
  const { help, contests, rounds, seconds, jsonFile, chartFile } = parseOptions(
    process.argv.slice(2),
  );
  if (help) {
    console.log(HELP);
    return 0;
  }
  const cores = chooseCores();
  const machine = {
    cpu: cpus()[0]?.model ?? process.arch,
    cores: availableParallelism(),
    memoryBytes: totalmem(),
    system: `${type()} ${release()}`,
    pinning: cores.description,
  };
  const versions = {
    node: process.versions.node,
    servers: REDIS_SERVERS.map(describeServer),
    memcached: versionOf('memcached', '--version'),
    wrk: versionOf('wrk', '--version'),
  };
  const caption = `Node ${versions.node}, ${versions.servers.join(', ')} on ${machine.cpu}; ${machine.pinning}; medians of ${rounds} x ${seconds} s`;
  console.log(caption);
  if (versions.servers.some((it) => /^no |older/.test(it))) console.log(HOW_TO_GET_PEERS);
  console.log(
    'Load: wrk for HTTP, redis-benchmark for Redis and Valkey, a Node client for memcached, unless a title says otherwise',
  );

  const results: Result[] = [];
  for (const contest of contests) {
    results.push(await hold(contest, { rounds, seconds, cores, signal }));
    // After each one, so that a later failure does not cost what has been measured.
    const record = { date: new Date(), machine, versions, rounds, seconds, results };
    if (jsonFile) writeFileSync(jsonFile, `${JSON.stringify(record, undefined, 2)}\n`);
  }
  if (chartFile) writeFileSync(chartFile, drawChart(results, caption));
  const targets = results.flatMap(({ name, ratios }) =>
    ratios.filter(({ goal }) => goal).map((ratio) => ({ ...ratio, of: `${name}: ${ratio.of}` })),
  );
  if (results.length > 1) console.log(`\nTargets\n\n${formatRatios(targets)}`);
  return 0;
});

async function hold(contest: Contest, plan: Plan): Promise<Result> {
  const { name, title } = contest;
  console.log(`\n${title}`);
  const present = contest.entrants.filter((entrant) => {
    const obstacle = entrant.peer.obstacle();
    if (obstacle !== undefined) console.log(`  Skipping ${entrant.name}: ${obstacle}`);
    return obstacle === undefined;
  });
  const series = present.length === 0 ? [] : await contest.hold(present, plan);
  const ratios = contest.comparisons.map((comparison) => ratioOf(comparison, series));
  console.log(`\n${formatSeries(series)}\n\n${formatRatios(ratios)}`);
  return { name, title, series, ratios };
}

function versionOf(program: string, flag: string): string | undefined {
  const { error, stdout } = spawnSync(program, [flag], { encoding: 'utf8' });
  return error ? undefined : /\d+\.\d+\.\d+/.exec(stdout)?.[0];
}
