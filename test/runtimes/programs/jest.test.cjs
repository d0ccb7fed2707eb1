/* global jest, test, expect, afterEach */
/* eslint-disable @typescript-eslint/no-require-imports */
const setting = JSON.parse(process.env.SETTING);
jest.setTimeout(30_000);
afterEach(() => jest.useRealTimers());

test('the client conforms', async () => {
  const { CASE_NAMES, runSuite } = require('./suite.cjs');
  const outcomes = await runSuite(require('tallycache/client'), setting);
  expect(outcomes).toEqual(Object.fromEntries(CASE_NAMES.map((name) => [name, 'passed'])));
});

test('every entry point works', async () => {
  expect(await require('./entries.cjs').useEntries()).toBe('1 kept function 2 true 200');
});

test.each(['before', 'after'])(
  'calls are answered with fake timers from %s the import',
  async (when) => {
    jest.resetModules();
    if (when === 'before') jest.useFakeTimers();
    const { counters } = require('tallycache/client').createClient({
      url: `${setting.front}/pass/all`,
    });
    if (when === 'after') jest.useFakeTimers();
    const key = `fake${Math.random()}`;
    for (const count of [1n, 2n]) expect((await counters.increment(key)).value).toBe(count);
    await Promise.all([counters.increment(key), counters.increment(key)]);
    expect((await counters.get(key)).value).toBe(4n);
  },
);

test("bytes that Node has made outside Jest's sandbox are stored as bytes", async () => {
  const { cache } = require('tallycache/client').createClient({ url: `${setting.front}/pass/all` });
  await cache.set('realm', await new Response('ab').arrayBuffer());
  expect([...(await cache.get('realm'))]).toEqual([97, 98]);
});
