import { afterAll, expect, test } from 'vitest';
import { execute, RULE_SETS } from './calls.js';
import { TINY_BYTES } from './scheduler/plans.js';
import { Scheduler } from './scheduler/scheduler.js';

const scheduler = new Scheduler();
afterAll(() => scheduler.close());

const put = (text, ttlMs?) => execute('cache.put', 'a', { value: Buffer.from(text), ttlMs });
const get = execute('cache.get', 'a');
const transact = (...calls) => ({ kind: 'transact', operations: calls.map((c) => c.operation) });

function run(programs, schedule, prelude = [put('old')]) {
  return scheduler.check({
    seed: 1,
    hash: 'good',
    memoryBytes: TINY_BYTES,
    prelude,
    programs,
    schedule,
  });
}

test('a transaction that loses a race still finds its own short-lived write', async () => {
  const programs = [[transact(put('brief', 1), get)], [put('rival')]];
  const [steps] = (await run(programs, {})).steps;
  let retries = 0;
  for (let step = 1; step <= steps; step++) {
    const { audit } = await run(programs, { demotions: [step], tickOdds: 1 });
    retries += audit.totals.casRetries;
  }
  expect(retries).toBeGreaterThan(0);
});

test("no reader sees the first of a transaction's two writes to a key", async () => {
  const programs = [[transact(put('first'), put('second'))], [get]];
  const [writerSteps, readerSteps] = (await run(programs, {})).steps;
  const seen = new Set();
  for (let step = 1; step <= writerSteps; step++) {
    for (let readerStep = 1; readerStep <= readerSteps; readerStep++) {
      const { history } = await run(programs, { demotions: [step, step + readerStep] });
      const reads = history.flat().filter(({ result }) => result.outcome === 'entry');
      for (const { result } of reads) seen.add(Buffer.from(result.value).toString());
    }
  }
  expect([...seen].sort()).toEqual(['old', 'second']);
});

const [BUCKET, WINDOW] = RULE_SETS;
const take = (ruleSet, cost) => execute('limit.take', 'a', { ruleSet, cost, force: true });
const peek = execute('limit.peek', 'a', { ruleSet: BUCKET, cost: 1, force: false });
const reset = execute('limit.reset', 'a', { policy: '' });
const resetRule = execute('limit.reset', 'a', { policy: '', rule: WINDOW.rules[0] });
const add = (ttlMs?) => execute('counter.increment', 'a', { by: 1n, ttlMs });
const addToOther = execute('counter.increment', 'b', { by: 1n });
const readOther = execute('counter.get', 'b');
const touch = execute('cache.touch', 'a', { ttlMs: 60_000 });

test.each([
  ['a take', 'a reset', take(BUCKET, 2), take(BUCKET, 50), reset],
  ['a batch', 'a reset', take(BUCKET, 2), transact(take(BUCKET, 1), addToOther), reset],
  ['a batch', "a rule's reset", take(WINDOW, 1), transact(take(WINDOW, 1), addToOther), resetRule],
  ['a batch', 'a refund', take(BUCKET, 2), transact(take(BUCKET, 1), addToOther), take(BUCKET, -2)],
  [
    'a batch',
    "a counter's delete",
    add(12),
    transact(add(), addToOther),
    execute('counter.delete', 'a'),
  ],
  [
    'a batch',
    "an entry's delete",
    put('old', 12),
    transact(touch, addToOther),
    execute('cache.delete', 'a'),
  ],
])(
  '%s that stalls cannot undo %s that found nothing left',
  async (_, __, first, stalled, rival) => {
    const passTime = Array(20).fill(readOther);
    const programs = [[stalled], [...passTime, rival, peek, readOther]];
    const [steps] = (await run(programs, {}, [first])).steps;
    let lateRivals = 0;
    for (let step = 1; step <= steps; step += 3) {
      const { history } = await run(programs, { demotions: [step], tickOdds: 8 }, [first]);
      const [[before], [overtaken]] = history;
      const call = history.find((calls) => calls.length === programs[1].length)[passTime.length];
      if (call.startMs >= before.endMs + 14 && call.end < overtaken.end) lateRivals++;
    }
    expect(lateRivals).toBeGreaterThan(0);
  },
);
