/**
 * `npm run load`: puts the service under concurrent load and checks that no update is lost.
 * `scenarios` say what to send, `proof` sends it and checks the replies, and `process` starts the
 * servers.
 */
import { messageOf, runCommand } from './command.js';
import { HELP, parseOptions, type Options } from './options.js';
import { Fleet } from './process/fleet.js';
import { hasRedis, startRedisCluster } from './process/redis.js';
import { serveCommand } from './process/tallycache.js';
import type { Target } from './proof/http.js';
import { Progress } from './proof/progress.js';
import { formatReport, hasPassed } from './proof/report.js';
import { runScenario } from './proof/runner.js';
import type { Result, Service } from './proof/runner.js';
import { readWorkerCounts } from './proof/workers.js';

const WORKERS = 2;

await runCommand(async (signal) => {
  const options = parseOptions(process.argv.slice(2));
  if (options.help) {
    console.log(HELP);
    return 0;
  }
  const { target, cluster } = options;
  if (target) await checkAccess(target);
  const results = await (cluster
    ? runOnCluster(options, signal)
    : runAll(options, target ?? ownService(options), signal));
  console.log(`\n${formatReport(results)}`);
  return hasPassed(results) ? 0 : 1;
});

function ownService({ portable }: Options): { command: string[]; mayHaveOneWorker: boolean } {
  return {
    command: [...serveCommand(WORKERS), ...(portable ? ['--portable'] : [])],
    mayHaveOneWorker: portable || process.platform !== 'linux',
  };
}

async function runOnCluster(options: Options, signal: AbortSignal): Promise<Result[]> {
  const { command } = ownService(options);
  if (!hasRedis()) throw new Error('--cluster needs redis-server on the PATH');
  const redis = await startRedisCluster();
  const fleet = new Fleet(redis, signal);
  let results: Result[] = [];
  try {
    await fleet.start([command, command]);
    results = await runAll(options, { command, fleet }, signal);
  } finally {
    // As with a scenario's own service, a bad exit counts against the last one to run.
    await fleet.stop().catch((error) => {
      const last = results.pop();
      if (last)
        results.push({ ...last, status: 'FAILED', problems: [messageOf(error), ...last.problems] });
    });
    await redis.stop();
  }
  return results;
}

async function runAll(
  { size, scenarios }: Options,
  service: Service,
  signal: AbortSignal,
): Promise<Result[]> {
  const results: Result[] = [];
  for (const scenario of scenarios) {
    const progress = new Progress(scenario.name, process.stderr);
    const requests = scenario.requests[size] ?? scenario.requests.full;
    const result = await runScenario(scenario, requests, service, {
      signal,
      onProgress: (replies, requests) => progress.update(replies, requests),
    });
    progress.finish(result.status);
    results.push(result);
  }
  return results;
}

async function checkAccess(target: Target): Promise<void> {
  try {
    await readWorkerCounts(target);
  } catch (cause) {
    throw new Error('cannot read /v1/stats (check --url and --token)', { cause });
  }
}
