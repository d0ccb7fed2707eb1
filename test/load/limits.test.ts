import { expect, test } from 'vitest';
import { serveCommand } from '../../load/process/tallycache.js';
import { runScenario } from '../../load/proof/runner.js';
import { limits, limitsKills } from '../../load/scenarios/limits.js';
import { manyAddresses } from '../../load/scenarios/many-addresses.js';
import { startApp } from '../http/support.js';
import { intercepting, runAtomically, runOnce } from '../support/runs.js';

test('limits admit exactly their allowance while workers are killed', async () => {
  const result = await runScenario(limitsKills, 2000, { command: serveCommand(2) });
  expect(result).toMatchObject({ status: 'ok', problems: [] });
  expect(result.outcome.notes[1]).toMatch(/^2 kills/);
});

async function problemsOf(scenario, requests, { port }) {
  // The scenario's own flags would have it skipped on a running service.
  const run = (stage) => scenario.run({ ...stage, open: () => stage.open() });
  const service = { urls: [`http://127.0.0.1:${port}`] };
  const { problems } = await runScenario({ ...scenario, run }, requests, service);
  // This app has one thread.
  return problems.filter((it) => !it.startsWith('fewer than two workers')).join('\n');
}

/** Has `change` rewrite the keyed takes of one kind of limit. */
const inTakes = (kind, change) => (engine) =>
  intercepting(engine, {
    once(take, id) {
      const [rule] = take.ruleSet.rules;
      return rule.kind === kind ? change(engine, take, id, rule) : runOnce(engine, take, id);
    },
  });
const withBurst = (burst) => (engine, take, id, rule) =>
  runOnce(engine, { ...take, ruleSet: { ...take.ruleSet, rules: [{ ...rule, burst }] } }, id);

function forgetLastCharge(engine, take, id) {
  const answer = runOnce(engine, take, id);
  if (answer.result.standings[0].used === 50) engine.execute({ ...take, cost: -1 });
  return answer;
}

test.each([
  ['is sound', /^$/, () => ({})],
  ['lets a bucket overflow', /with 50 used.*"used":51/, inTakes('bucket', withBurst(51))],
  ['closes a window early', /with 50 used.*"used":49/, inTakes('window', withBurst(49))],
  [
    'forgets a charge',
    /quota .*admitted 100, not 50.*lost 51/s,
    inTakes('month', forgetLastCharge),
  ],
  [
    'keeps the first take of an aborted batch',
    /two limits and their counter stand at \d+, 50, 50/,
    (engine) =>
      intercepting(engine, {
        atomic(operations, id) {
          const result = runAtomically(engine, operations, id);
          if (result.outcome === 'aborted') engine.execute(operations[0]);
          return result;
        },
      }),
  ],
])('limits judges a store that %s', async (_name, problems, plant) => {
  const app = await startApp();
  Object.assign(app.store, plant(app.engine));
  expect(await problemsOf(limits, 400, app)).toMatch(problems);
});

/** Once the store has said `limits_full`, `answer` gets the first say on each operation. */
function whenFull(answer) {
  let isFull = false;
  return (operation, engine) => {
    const result = (isFull && answer(operation)) || engine.execute(operation);
    isFull ||= result.outcome === 'limits_full';
    return result;
  };
}

const refuse = (op, keyStart, outcome) =>
  whenFull((it) => it.op === op && it.key.startsWith(keyStart) && { outcome });

test.each([
  ['is sound', /^$/, {}],
  ['never fills', /no address got limits_full/, { memoryBytes: 2 ** 25 }],
  [
    'refuses older limits too',
    /stopped working: 503 limits_full/,
    { intercept: refuse('limit.take', 'tallycache', 'limits_full') },
  ],
  [
    'leaves counters no room',
    /stopped working: \d+ out_of_memory/,
    { intercept: refuse('counter.increment', 'tallycache', 'out_of_memory') },
  ],
  [
    'runs out of memory',
    /a new address got .*out_of_memory/,
    { intercept: refuse('limit.take', '10.', 'out_of_memory') },
  ],
])('many-addresses judges a store that %s', async (_name, problems, options) => {
  const app = await startApp({ memoryBytes: 2 ** 20, ...options });
  expect(await problemsOf(manyAddresses, 5000, app)).toMatch(problems);
});
