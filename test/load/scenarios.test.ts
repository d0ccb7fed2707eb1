import { describe, expect, it } from 'vitest';
import { runScenario } from '../../load/proof/runner.js';
import { SCENARIOS } from '../../load/scenarios/index.js';
import { mockService } from './helpers.js';

const REQUESTS = 400;
const BEYOND_THE_MOCK = [
  'stampede',
  'transfers',
  'killed-workers',
  'limits',
  'limits-kills',
  'many-addresses',
  'publication',
  'publication-kills',
  'scrapes',
  'crashes',
  'crash-control',
  'holds',
  'estimate-control',
  'client-cuts',
  'client-small-heap',
  'client-restart',
  'outages',
];
const ON_ANY_SERVICE = SCENARIOS.filter(({ name }) => !BEYOND_THE_MOCK.includes(name));
const named = (name) => SCENARIOS.find((scenario) => scenario.name === name);

describe('against a correct service', () => {
  it.each(ON_ANY_SERVICE)('$name passes, and leaves only the keys of others', async (scenario) => {
    const others = () => ({ counters: new Map([['a', 3]]), entries: new Map([['b', {}]]) });
    const { url, state } = await mockService({ token: 'secret', state: others() });
    const result = await runScenario(scenario, REQUESTS, { urls: [url], token: 'secret' });

    expect(result).toMatchObject({ status: 'ok', problems: [] });
    expect(result.outcome.measurement).toMatchObject({ requests: REQUESTS, workers: 2 });
    expect(result.outcome.acknowledged).toBeGreaterThan(0);
    expect(result.outcome.lost > 0).toBe(scenario.isControl === true);
    expect(state).toEqual(others());
  });

  it('the control loses updates even with one request for each connection', async () => {
    const { url } = await mockService();
    const { outcome } = await runScenario(named('naive-control'), 64, { urls: [url] });
    expect(outcome).toMatchObject({ acknowledged: 64, lost: 63 });
  });

  it('spreads the load over instances, which must share their state', async () => {
    const first = await mockService();
    const twin = await mockService({ state: first.state });
    const stranger = await mockService();
    const runOn = (other) =>
      runScenario(named('hot-counter'), 128, { urls: [first.url, other.url] });

    expect((await runOn(twin)).status).toBe('ok');
    expect([first.increments(), twin.increments()]).toEqual([64, 64]);
    expect((await runOn(stranger)).outcome.lost).toBe(64);
    expect(stranger.state.counters.size).toBe(0);
  });
});

describe('against a faulty service', () => {
  it.each([
    ['hot-counter', 'drops an increment', /lost 1 of 400/],
    ['hot-counter', 'counts twice', /counted 1 more than the 400/],
    ['hot-counter', 'repeats a reply', /replies with the value 6: 2, expected 1/],
    ['hot-counter', 'answers 500', /expected 200, got 500 .*internal/],
    ['hot-counter', 'answers garbage', /expected JSON, got 200 oops/],
    ['hot-counter', 'closes a connection', /1 of 400 requests got no reply/],
    ['hot-counter', 'resets a connection', /a connection failed/],
    ['hot-counter', 'uses one worker', /fewer than two workers/],
    ['hot-counter', 'refuses deletes', /could not delete the keys that start with tallycache-load/],
    ['new-counters', 'drops an increment', /lost 1 of 8/],
    ['new-counters', 'forgets a counter', /:3: lost 8 of 8/],
    ['bounded-counter', 'admits one too many', /admitted 51 with max=50/],
    ['bounded-counter', 'admits one too few', /admitted 49 with max=50/],
    ['bounded-counter', 'counts refused increments', /counted 50 more/],
    ['bounded-counter', 'refuses below the bound', /expected out_of_bounds at 50/],
    ['read-modify-write', 'ignores If-Match', /lost \d+ of/],
    ['read-modify-write', 'refuses every overwrite', /every conditional write was refused/],
    ['read-and-reset', 'resets after reading', /lost 1 of 360/],
    ['read-and-reset', 'repeats a reply', /replies with the value/],
    ['read-and-reset', 'never resets', /no DELETE ever found the counter/],
    ['naive-control', 'merges blind writes', /found no lost update/],
    ['naive-control', 'uses one worker', /fewer than two workers/],
  ])('%s fails if it %s', async (name, fault, problem) => {
    const { url } = await mockService({ fault });
    const result = await runScenario(named(name), REQUESTS, { urls: [url] });
    expect(result.status).toBe('FAILED');
    expect(result.problems.join('\n')).toMatch(problem);
  });
});
