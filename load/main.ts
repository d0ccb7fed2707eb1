import { runCommand } from './command.js';
import { HELP, parseOptions } from './options.js';
import { serveCommand } from './process/tallycache.js';
import type { Target } from './proof/http.js';
import { Progress } from './proof/progress.js';
import { formatReport, hasPassed } from './proof/report.js';
import { runScenario } from './proof/runner.js';
import type { Result } from './proof/runner.js';
import { readWorkerCounts } from './proof/workers.js';

const WORKERS = 2;

await runCommand(async (signal) => {
  const { help, size, scenarios, target } = parseOptions(process.argv.slice(2));
  if (help) {
    console.log(HELP);
    return 0;
  }
  if (target) await checkAccess(target);
  const service = target ?? { command: serveCommand(WORKERS) };

  const results: Result[] = [];
  for (const scenario of scenarios) {
    const progress = new Progress(scenario.name, process.stderr);
    const result = await runScenario(scenario, scenario.requests[size], service, {
      signal,
      onProgress: (replies, requests) => progress.update(replies, requests),
    });
    progress.finish(result.status);
    results.push(result);
  }
  console.log(`\n${formatReport(results)}`);
  return hasPassed(results) ? 0 : 1;
});

async function checkAccess(target: Target): Promise<void> {
  try {
    await readWorkerCounts(target);
  } catch (cause) {
    throw new Error('cannot read /v1/stats (check --url and --token)', { cause });
  }
}
