import { expect, test } from 'vitest';
import { serveCommand } from '../../load/process/tallycache.js';
import { runScenario } from '../../load/proof/runner.js';
import { publicationKills } from '../../load/scenarios/publication.js';
import { comparePublished, FlakySink } from '../../load/scenarios/publication/flaky-sink.js';
import { compareRises } from '../../load/scenarios/scrapes.js';

test('a flaky webhook gets each increment once while workers are killed', async () => {
  const result = await runScenario(publicationKills, 300, { command: serveCommand(2) });
  expect(result).toMatchObject({ status: 'ok', problems: [] });
});

test('the check finds a loss, a second id and a changed retry', () => {
  const sink = new FlakySink();
  const take = (id, delta) =>
    sink.take(JSON.stringify({ id, deltas: [{ key: 'a', delta }], overflow: 0 }));
  take('1', 2);
  take('1', 3);
  take('2', 2);
  expect(sink.problems).toEqual(['batch 1 came again with other content']);
  expect(comparePublished(new Map(Object.entries({ a: 2, b: 2 })), sink.totals)).toEqual({
    lost: 2,
    problems: ['a: 4 published, but 2 acknowledged', 'b: 0 published, but 2 acknowledged'],
  });
});

test.each([
  [[0, 0, 2, 5, 5], 0, []],
  [[], 5, ['a: has no samples']],
  [[5, 5], 5, ['a: began at 5 and rose by 0, but 5 acknowledged']],
  [[0, 2], 3, ['a: began at 0 and rose by 2, but 5 acknowledged']],
  [[0, 5, 0, 5], 0, ['a: began at 0 and rose by 10, but 5 acknowledged']],
])('the check of a series with the samples %j', (values, lost, problems) => {
  const series = [{ labels: { key: 'a' }, values }];
  expect(compareRises(new Map([['a', 5]]), series)).toEqual({ lost, problems });
});
