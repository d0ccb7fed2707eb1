import { expect, test } from 'vitest';
import { embeddedTest, expectProblem, HAS_SNAPSHOTS, startApp } from '../support.js';

const numbered = (length, keyOf) =>
  Array.from({ length }, (_, at) => keyOf(String(at).padStart(4, '0')));
const keysOf = ({ json }) => json.items.map(({ key }) => key);

async function startWith(lines, options?) {
  const app = await startApp(options);
  await app.send('POST /v1/counters', lines.join('\n'), { authorization: 'Bearer root' });
  return app;
}

/** With the index ready. `cost` counts the store's calls, and the keys that they gave. */
async function startIndexed(lines, options?) {
  const app = await startWith(lines, options);
  app.engine.list({ space: 'counters', prefix: 'a', limit: 1 });
  app.host.housekeeper.runSlice(Infinity);
  const cost = { calls: 0, keys: 0 };
  app.store.list = (request) => {
    const page = app.engine.list(request);
    cost.calls++;
    cost.keys += page.items.length;
    return page;
  };
  return { ...app, cost };
}

test.each([
  ['GET /v1/cache?order=value', '"order"'],
  ['GET /v1/cache?from=b&to=a', '"from" must not come after "to"'],
  ['GET /v1/cache?from=%F0%9F%98%80&to=%EF%BF%BF', '"from" must not come after "to"'],
  ['GET /v1/cache?to=', '"to"'],
  [`GET /v1/cache?from=${'k'.repeat(1025)}`, '"from"'],
  ['GET /v1/limits?match=', '"match"'],
  ['GET /v1/limits?match=a%7B', '"match" .* stray'],
  ['GET /v1/counters?top=1&match=**', '"match" .* between'],
  ['GET /v1/sums', '"match" is required'],
  ['GET /v1/sums?match={a}:{a}', '"match" .* twice'],
  ['GET /v1/sums?match=a{}', '"match" .* name'],
  ['GET /v1/sums?match=*&top=1&limit=1', '"limit"'],
  ['GET /v1/sums?match=*&from=b&to=a', '"from"'],
  ['DELETE /v1/counters?order=key', 'all=true'],
  ['DELETE /v1/counters?from=', '"from"'],
  ['DELETE /v1/counters?from=&to=b', '"from"'],
  ['DELETE /v1/counters?from=a&to=', '"to"'],
  ['DELETE /v1/counters?prefix=&match=a*', '"prefix"'],
  ['DELETE /v1/counters?match=', '"match"'],
  ['DELETE /v1/counters?match=*', '"match"'],
  ['DELETE /v1/counters?match={any}', '"match"'],
  ['DELETE /v1/counters?match=b*&all=true', 'all=true'],
])('refuses %s', async (line, detail) => {
  const { send, count } = await startWith(['a']);
  expectProblem(await send(line), 400, 'invalid_argument', detail);
  expect(await count('a')).toBe(1);
});

test('an ordered cursor works on another store, even after the longest key', async () => {
  const keys = ['a', 'b', 'c'].map((last) => 'k'.repeat(1023) + last);
  const first = await startWith(keys);
  const second = await (HAS_SNAPSHOTS ? startIndexed : startWith)(keys.slice(1));
  const { cursor } = (await first.send('GET /v1/counters?order=key&limit=1')).json;
  const rest = await second.send(`GET /v1/counters?order=key&cursor=${cursor}`);
  expect(keysOf(rest)).toEqual(keys.slice(1));
  const sums = (await first.send('GET /v1/sums?match={key}&limit=2')).json;
  const { groups } = (await second.send(`GET /v1/sums?match={key}&cursor=${sums.cursor}`)).json;
  expect(groups).toEqual([{ labels: { key: keys[2] }, count: 1, sum: 1 }]);
});

test('refuses a cursor of another kind, key space or pattern, or that was cut short', async () => {
  const { send } = await startWith(['a:1', 'a:2']);
  const cursorOf = async (query) => (await send(`GET /v1/${query}&limit=1`)).json.cursor;
  const ordered = await cursorOf('counters?order=key');
  const sums = await cursorOf('sums?match=a:{n}');
  for (const query of [
    `counters?cursor=${ordered}`,
    `cache?order=key&cursor=${ordered}`,
    `sums?match=a:{n}&cursor=${ordered}`,
    `counters?order=key&cursor=${ordered.slice(0, -1)}`,
    `counters?order=key&cursor=${await cursorOf('counters?prefix=a')}`,
    `counters?order=key&cursor=${sums}`,
    `sums?match=b:{n}&cursor=${sums}`,
  ]) {
    expectProblem(await send(`GET /v1/${query}`), 400, 'invalid_cursor', '"cursor"');
  }
});

test('a dump keeps to its selection', async () => {
  const { engine } = await startWith(['a1', 'b1', 'b2', 'c1']);
  const selection = { prefix: '', from: 'b', to: 'c1', matches: (key) => key.endsWith('1') };
  const items = [];
  for (let cursor; cursor !== null;) {
    const page = await engine.dump({ ...selection, space: 'counters', limit: 1000, cursor });
    items.push(...page.items);
    ({ cursor } = page);
  }
  expect(items).toMatchObject([{ key: 'b1' }]);
});

test('"top" with "order" gives the largest by key', async () => {
  const { send } = await startWith(['a\t1', 'b\t2', 'c\t3']);
  expect(keysOf(await send('GET /v1/counters?top=2&order=key'))).toEqual(['b', 'c']);
});

test('a sum is exact past 64 bits, and a label is only text', async () => {
  const max = 2n ** 63n - 1n;
  const { send } = await startWith([`__proto__:1\t${max}`, `__proto__:2\t${max}`]);
  const rest = HAS_SNAPSHOTS ? '' : ',"consistent":false';
  expect((await send('GET /v1/sums?match={__proto__}:*')).text).toBe(
    `{"groups":[{"labels":{"__proto__":"__proto__"},"count":2,"sum":${2n * max}}],"cursor":null${rest}}`,
  );
});

embeddedTest('ranks 100,000 groups, and refuses one more', async () => {
  const { send } = await startWith(numbered(100_000, (n) => `k${n}`));
  expect((await send('GET /v1/sums?match={key}&top=1')).json.groups).toHaveLength(1);
  await send('POST /v1/counters/more');
  expectProblem(await send('GET /v1/sums?match={key}&top=1'), 422, 'too_many_groups', '100000');
});

embeddedTest('a page of sums is of one instant, and so are all pages of a snapshot', async () => {
  const keys = numbered(600, (n) => `${n[1]}:${n}`);
  const { send, store, engine } = await startIndexed(keys);
  store.list = (request) => {
    for (const key of keys) engine.execute({ op: 'counter.increment', key, by: 1n });
    return engine.list(request);
  };
  const { id } = (await send('POST /v1/snapshots')).json;
  const sumsOf = ({ groups }) => groups.map(({ sum }) => sum);
  const query = 'GET /v1/sums?match={hundred}:*&limit=3';
  expect(sumsOf((await send(query)).json)).toEqual([100, 100, 100]);
  const first = (await send(`${query}&snapshot=${id}`)).json;
  const second = (await send(`${query}&snapshot=${id}&cursor=${first.cursor}`)).json;
  expect([...sumsOf(first), ...sumsOf(second)]).toEqual(Array(6).fill(100));

  store.takeSnapshot = () => ({ outcome: 'too_many_snapshots' });
  expect((await send(query)).json.consistent).toBe(false);
});

embeddedTest.each([
  ['counters?order=key', 'items', 10_000],
  ['sums?match={customer}:*', 'groups', 1000],
  ['sums?match={customer}:*:{model}', 'groups', 2000],
])('paging through %s reads each key about once', async (query, field, total) => {
  const keys = numbered(10_000, (n) => `${n.slice(0, 3)}:${n[3]}:${n % 2}`);
  const { send, cost } = await startIndexed(keys);
  let count = 0;
  for (let cursor = ''; cursor !== null;) {
    const { json } = await send(`GET /v1/${query}${cursor && `&cursor=${cursor}`}`);
    count += json[field].length;
    cursor = json.cursor;
  }
  expect(count).toBe(total);
  expect(cost.keys).toBeLessThan(1.25 * keys.length);
});

embeddedTest.each([
  ['root', 'counters?match=own:*'],
  ['root', 'counters?from=own:&to=own;'],
  ['root', 'counters?top=9&match=own:{n}'],
  ['root', 'sums?match=own:{n}'],
  ['own', 'counters?order=key'],
  ['own', 'counters?match=*:*&from=a'],
  ['own', 'sums?match={a}:{n}'],
  ['own', 'sums?match={a}:{n}&top=9'],
])('as %s, %s looks at no other keys', async (token, query) => {
  const tokens = [{ name: 'own', secret: 'own', access: 'read', prefix: 'own:' }];
  const others = numbered(3000, (n) => `a:${n}\nz:${n}`);
  const settings = { token: 'root', tokens };
  const { send, cost } = await startIndexed([...others, 'own:1', 'own:2'], { settings });
  await send(`GET /v1/${query}`, undefined, { authorization: `Bearer ${token}` });
  expect(cost).toEqual({ calls: 1, keys: 2 });
});
