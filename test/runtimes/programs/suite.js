/**
 * What the client must do wherever it runs. It uses only what all runtimes have. `front` is the URL of
 * the relay in ../support.js, whose first path segment picks a fault.
 */

function same(actual, expected) {
  const [got, wanted] = [actual, expected].map((value) =>
    JSON.stringify(value, (_, field) => (typeof field === 'bigint' ? `${field}n` : field)),
  );
  if (got !== wanted) throw new Error(`expected ${wanted}, got ${got}`);
}

const failureOf = (promise) =>
  promise.then(
    (value) => Promise.reject(new Error(`expected a failure, got ${JSON.stringify(value)}`)),
    (error) => error,
  );

const times = (count, make) => Promise.all(Array.from({ length: count }, (_, i) => make(i)));

async function collect(items) {
  const all = [];
  for await (const item of items) all.push(item);
  return all;
}

const ONE_A_DAY = { limit: 1, per: '24h' };

const CASES = {
  async 'counters are exact'({ client: { counters }, key }) {
    await counters.increment(key, { by: 2n ** 62n });
    same((await counters.increment(key)).value, 2n ** 62n + 1n);
    await counters.set(key, -5);
    same((await counters.delete(key)).value, -5n);
    same(await counters.get(key), undefined);
  },

  async 'calls made together share requests, and each counts once'({ via, key, requests }) {
    const { counters } = via('pass');
    const results = await times(1000, () => counters.increment(key));
    same(new Set(results.map(({ value }) => value)).size, 1000);
    same(await requests(), 8);
    same((await counters.get(key)).value, 1000n);
  },

  async 'values come back as they were, alone and together'({ client: { cache }, key }) {
    const values = ['é😀', { a: [1, null] }, 'x'.repeat(200_000), new Uint8Array([0, 255])];
    const keyOf = (i) => `${key}/é ?#%${i}`;
    await times(values.length, (i) => cache.set(keyOf(i), values[i], { ttl: '5m' }));
    same(await times(values.length, (i) => cache.get(keyOf(i))), values);
    for (const [i, value] of values.entries()) same(await cache.get(keyOf(i)), value);
    same((await cache.get(keyOf(3))) instanceof Uint8Array, true);
    same([await cache.touch(keyOf(0), '1h'), await cache.delete(keyOf(0))], [true, true]);
    same(await cache.get(keyOf(0)), undefined);
  },

  async 'a limit refuses, though outages are allowed'({ client: { limits }, key }) {
    const take = () => limits.take(key, { ...ONE_A_DAY, onError: 'allow' });
    const [first, second] = [await take(), await take()];
    same([first.allowed, first.error, second.allowed], [true, undefined, false]);
    await limits.reset(key);
    same((await limits.peek(key, ONE_A_DAY)).allowed, true);
  },

  async 'a hold is renewed, settled once, and released'({ client, key }) {
    const ops = [
      { op: 'limit.take', key, limit: 1, window: 'concurrent' },
      { op: 'counter.increment', key, by: -40 },
    ];
    const hold = await client.hold(ops, { ttl: '1m' });
    const second = await client.hold(ops);
    same([hold.allowed, second.allowed, second.index], [true, false, 0]);
    same([await hold.extend('2m'), (await client.counters.get(key)).held], [true, -40n]);
    await Promise.all([hold.extend('3m'), hold.settle([1, -7]), hold.settle([1, -7])]);
    const work = async () => {
      await new Promise((resolve) => setTimeout(resolve, 150));
      return 'done';
    };
    same(await client.withHold(ops, work, { ttl: '300ms' }), 'done');
    const { value, held } = await client.counters.get(key);
    same([value, held], [-7n, undefined]);
  },

  async 'a refusal is a ServiceError'({ lib, client, key }) {
    const error = await failureOf(client.counters.increment(key, { by: 2, max: 1 }));
    const classes = [lib.ServiceError, lib.TallycacheError, lib.ConnectionError];
    same(
      [error.code, ...classes.map((it) => error instanceof it)],
      ['out_of_bounds', true, true, false],
    );
  },

  async 'batches, listings and snapshots'({ client, key }) {
    const ops = [1, 2, 3].map((by) => ({ op: 'counter.increment', key: key + by, by }));
    await client.batch(ops, { atomic: true });
    const snapshot = await client.snapshot();
    same(await client.counters.clear({ prefix: key }), 3);
    const listed = await collect(
      client.counters.list({ prefix: key, snapshot: snapshot.id, pageSize: 2 }),
    );
    await snapshot.release();
    same(listed.map(({ value }) => value).sort(), [1n, 2n, 3n]);
  },

  async 'a value is computed once, and updates lose nothing'({ client, key }) {
    let runs = 0;
    const double = client.memoize((n) => (runs++, 2 * n), { name: key });
    same([await times(3, () => double(4)), runs], [[8, 8, 8], 1]);
    await times(3, () => client.update(key, (count = 0) => count + 1));
    same(await client.cache.get(key), 3);
  },

  async 'an export can be imported'({ client, key }) {
    await client.counters.countLines(`${key}\n${key}\n`);
    const chunks = await collect(client.export({ prefix: key }));
    await client.counters.delete(key);
    same(await client.import(new Blob(chunks)), 1);
    same((await client.counters.get(key)).value, 2n);
  },

  async 'a write whose reply is lost is sent again, and counts once'({
    via,
    client,
    key,
    requests,
  }) {
    same((await via('lose').counters.increment(key)).value, 1n);
    same([await requests(), (await client.counters.get(key)).value], [2, 1n]);
  },

  async 'a connection that is cut is never said to have sent nothing'({ via, key }) {
    same((await failureOf(via('cut').cache.set(key, 1))).code, 'connection_lost');
  },

  async 'a closed port is an outage, and is tried again'({ lib, closed, key, isVague }) {
    const code = isVague ? 'connection_lost' : 'unreachable';
    const client = lib.createClient({ url: closed, retries: 0 });
    same((await failureOf(client.cache.set(key, 1))).code, code);
    same((await failureOf(collect(client.export()))).code, code);
    const verdict = await client.limits.take(key, { ...ONE_A_DAY, onError: 'allow' });
    same([verdict.allowed, verdict.error.code], [true, code]);

    let attempts = 0;
    const counting = (url, init) => (attempts++, fetch(url, init));
    const { cache, counters } = lib.createClient({ url: closed, retries: 1, fetch: counting });
    await failureOf(counters.increment(key));
    same(attempts, 2);
    await failureOf(cache.set(key, 1));
    same(attempts, isVague ? 3 : 4);
  },

  async 'a failed handshake sends nothing'({ lib, front, key, isBrowser }) {
    const { cache } = lib.createClient({ url: front.replace('http', 'https'), retries: 0 });
    same((await failureOf(cache.set(key, 1))).code, isBrowser ? 'connection_lost' : 'unreachable');
  },

  async 'a redirect is not followed'({ via, client, key }) {
    same((await failureOf(via('redirect').cache.set(key, 1))).code, 'unexpected_reply');
    same(await client.cache.get(key), undefined);
  },

  async 'a time-out or an abort ends a call'({ lib, via, key }) {
    const { cache } = via('stall', { retries: 0 });
    same((await failureOf(cache.get(key, { timeoutMs: 50 }))) instanceof lib.TimeoutError, true);
    const controller = new AbortController();
    const call = failureOf(cache.get(key, { signal: controller.signal }));
    controller.abort('enough');
    same(await call, 'enough');
  },

  async "a fault on the caller's side is no outage"({ lib, via, key }) {
    const faulty = [
      (url, init) => fetch(url, { ...init, redirect: 'sideways' }),
      (url, init) => fetch(url, { ...init, method: 'GET', body: 'text' }),
      (url, init) => fetch(url, { ...init, headers: { 'a b': 'c' } }),
      (url, init) => init.missing.field,
      async () => ({}),
    ];
    const codes = await times(faulty.length, async (i) => {
      const { limits } = via('pass', { fetch: faulty[i], retries: 0 });
      const outcome = await limits
        .take(key, { ...ONE_A_DAY, onError: 'allow' })
        .catch((error) => error);
      return outcome instanceof lib.ConnectionError || outcome.error?.message || outcome.code;
    });
    same(
      codes,
      faulty.map(() => 'request_failed'),
    );
  },

  async 'a request that the runtime does not take is no outage'({ client, key }) {
    const { fetch, Request } = globalThis;
    function refuse() {
      throw new TypeError('in words that no runtime has used yet');
    }
    Object.assign(globalThis, { fetch: async () => refuse(), Request: refuse });
    try {
      const error = await failureOf(client.limits.take(key, { ...ONE_A_DAY, onError: 'allow' }));
      same(error.code, 'request_failed');
    } finally {
      Object.assign(globalThis, { fetch, Request });
    }
  },

  async 'a global fetch that the program has replaced is used'({ client, key }) {
    const original = globalThis.fetch;
    let calls = 0;
    globalThis.fetch = (url, init) => (calls++, original(url, init));
    try {
      same([(await client.counters.increment(key)).value, calls], [1n, 1]);
    } finally {
      globalThis.fetch = original;
    }
  },
};

export const CASE_NAMES = Object.keys(CASES);

/** Gives 'passed', or what went wrong, by case. `isVague`: fetch does not say that a port is closed. */
export async function runSuite(lib, setting) {
  const outcomes = {};
  for (const [name, run] of Object.entries(CASES)) {
    const key = `k${Math.random().toString(36).slice(2)}`;
    const via = (fault, options) =>
      lib.createClient({ url: `${setting.front}/${fault}/${key}`, ...options });
    const requests = async () => (await fetch(`${setting.front}/count/${key}/`)).json();
    const client = lib.createClient({ url: `${setting.front}/pass/all` });
    outcomes[name] = await run({ ...setting, lib, key, via, requests, client }).then(
      () => 'passed',
      (error) => String(error),
    );
  }
  return outcomes;
}
