import { expect, test } from 'vitest';
import { serveCommand } from '../../load/process/tallycache.js';
import { runScenario } from '../../load/proof/runner.js';
import { killedWorkers, transfers } from '../../load/scenarios/bank.js';
import { startApp } from '../http/support.js';
import { intercepting, runAtomically } from '../support/runs.js';

test('counts and sums stay exact while workers are killed', async () => {
  const result = await runScenario(killedWorkers, 2000, { command: serveCommand(2) });
  expect(result).toMatchObject({ status: 'ok', problems: [] });
  expect(result.outcome.notes[1]).toMatch(/^2 kills/);
});

const FAULTS = [
  [
    'ignores idempotency keys',
    /again for the same key/,
    (engine) =>
      intercepting(engine, { once: (operation) => ({ result: engine.execute(operation) }) }),
  ],
  [
    'applies half a transfer',
    /an atomic batch sums to.*but its transfers leave/s,
    (engine) =>
      intercepting(engine, {
        atomic: (operations) =>
          runAtomically(engine, operations.length === 2 ? operations.slice(0, 1) : operations),
      }),
  ],
  [
    'reads a snapshot wrongly',
    /a snapshot sums to 0, not 800/,
    () => ({ readAt: () => ({ outcome: 'counter', value: 0n, ttlMs: null }) }),
  ],
  [
    'gives up on a transfer',
    /got 503.*contended/,
    (engine) => intercepting(engine, { atomic: () => ({ outcome: 'contended' }) }),
  ],
];

test.each(FAULTS)('fails on a store that %s', async (_name, problem, plant) => {
  const { port, store, engine } = await startApp();
  Object.assign(store, plant(engine));
  const { problems } = await runScenario(transfers, 400, { urls: [`http://127.0.0.1:${port}`] });
  expect(problems.join('\n')).toMatch(problem);
});
