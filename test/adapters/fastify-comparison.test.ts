/** The store for @fastify/rate-limit beside the plugin's own memory store, on the same requests. */
import rateLimit from '@fastify/rate-limit';
import Fastify from 'fastify';
import { expect, test } from 'vitest';
import { tallycacheStore } from '../../src/adapters/fastify-rate-limit.js';
import { collect } from '../client/support.js';
import { openClient, shareClock } from './support.js';

const ok = async () => 'ok';
const own = (limit, more = {}) => ({ config: { rateLimit: limit }, ...more });
const BASE = { max: 2, timeWindow: 60_000 };

/** Each layout serves /a and /b. `plugin(app, options)` registers the plugin with the store under test. */
const withOptions = (options) => async (app, plugin) => {
  await plugin(app, options);
  app.get('/a', ok).get('/b', own({}), ok);
};
const withRoutes = (a, b) => async (app, plugin) => {
  await plugin(app, { global: false });
  app.get('/a', a(app), ok).get('/b', b(app), ok);
};
const hooked = (limit) => (app) => ({ preHandler: app.rateLimit(limit) });
const withTwoPlugins = (route) => async (app, plugin) => {
  for (const name of ['a', 'b']) {
    await app.register(async (part) => {
      await plugin(part, { nameSpace: name });
      part.get(`/${name}`, route(part), ok);
    });
  }
};
const withHosts = (hosts) => async (app, plugin) => {
  await plugin(app, {});
  for (const host of hosts) app.get('/:any', own({}, { constraints: { host } }), ok);
};

const LAYOUTS = {
  defaults: withOptions({ max: undefined, timeWindow: undefined }),
  'a max of 0': withOptions({ max: 0 }),
  'max as a function': withOptions({ max: async (req) => (req.method === 'GET' ? 3 : 1) }),
  'timeWindow as text': withOptions({ timeWindow: '25 seconds' }),
  'timeWindow as a function': withOptions({ timeWindow: async () => 25_000 }),
  ban: withOptions({ ban: 1 }),
  continueExceeding: withOptions({ continueExceeding: true, ban: 5 }),
  'continueExceeding and a function': withOptions({
    continueExceeding: true,
    timeWindow: () => 45_000,
  }),
  allowList: withOptions({ allowList: (req) => req.url === '/a' }),
  keyGenerator: withOptions({ keyGenerator: async (req) => req.url.repeat(1000) }),
  'a key that is no text': withOptions({ keyGenerator: () => undefined }),
  ipv6Subnet: withOptions({ ipv6Subnet: 128 }),
  'hook, cache and skipOnError': withOptions({ hook: 'preHandler', cache: 100, skipOnError: true }),
  headers: withOptions({
    enableDraftSpec: true,
    addHeaders: { 'retry-after': false },
    addHeadersOnExceeding: { 'ratelimit-limit': false },
  }),
  errorResponseBuilder: withOptions({ errorResponseBuilder: (req, context) => ({ ...context }) }),
  'two groups': withRoutes(
    () => own({ groupId: 'x' }),
    () => own({ groupId: 'y' }),
  ),
  'two equal limiters': withRoutes(hooked({ max: 2 }), hooked({ max: 2 })),
  'two limiters with functions': withRoutes(hooked({ max: () => 2 }), hooked({ max: () => 3 })),
  'a window and a function that gives it': withRoutes(
    hooked({}),
    hooked({ timeWindow: () => 60_000 }),
  ),
  'the global limiter twice': withRoutes(hooked(undefined), hooked(undefined)),
  'limiters in two nameSpaces': withRoutes(hooked({ nameSpace: 'a' }), hooked({ nameSpace: 'b' })),
  'plugins in two nameSpaces': withTwoPlugins(() => ({})),
  'one group in two nameSpaces': withTwoPlugins(() => own({ groupId: 'x' })),
  'two hosts': withHosts(['a.example', 'b.example']),
  'two patterns of hosts': withHosts([/^a\./, /^b\./]),
  'a plugin within a plugin': async (app, plugin) => {
    await plugin(app, {});
    await app.register(async (part) => withOptions({})(part, plugin));
  },
  'peeks and refunds': async (app, plugin) => {
    await plugin(app, { global: false });
    for (const [url, timeWindow] of [
      ['/a', 60_000],
      ['/b', () => 60_000],
    ]) {
      const limit = app.createRateLimit({ timeWindow });
      app.get(url, async (req) => [
        await limit(req, { increment: false }),
        await limit(req),
        await limit(req),
        await limit(req, { refund: true }),
      ]);
    }
  },
};

/** Without a client, it has the memory store. */
async function build(layout, client?) {
  const app = Fastify();
  await layout(app, (part, options) =>
    part.register(rateLimit, { ...BASE, ...options, store: client && tallycacheStore({ client }) }),
  );
  await app.ready();
  return async (name, remoteAddress?) => {
    const reply = await app.inject({
      url: `/${name}`,
      headers: { host: `${name}.example` },
      remoteAddress,
    });
    const headers = Object.entries(reply.headers).filter(([name]) => /ratelimit|retry/.test(name));
    return { status: reply.statusCode, headers, body: reply.body };
  };
}

async function statusesOf(call, names) {
  const statuses = [];
  for (const name of names) statuses.push((await call(name)).status);
  return statuses;
}

test.for(Object.keys(LAYOUTS))('two processes answer as one memory store: %s', async (name) => {
  const { connect, clock } = await openClient();
  const advance = shareClock(clock);
  const memory = await build(LAYOUTS[name]);
  const processes = [await build(LAYOUTS[name], connect()), await build(LAYOUTS[name], connect())];
  for (const waitMs of [0, 20_000, 39_999, 1]) {
    advance(waitMs);
    for (const [turn, route] of [...'aabba'].entries()) {
      const address = `2001:db8::${turn % 2}`;
      expect(await processes[turn % 2](route, address)).toEqual(await memory(route, address));
    }
  }
});

test.for([false, true])(
  'a window that varies lets max pass, with continueExceeding %s',
  async (continueExceeding) => {
    const { connect, clock } = await openClient();
    let calls = 0;
    const layout = withOptions({ max: 3, continueExceeding, timeWindow: () => 60_000 + calls++ });
    const processes = [await build(layout, connect()), await build(layout, connect())];
    for (let round = 0; round < 2; round++) {
      const replies = await Promise.all(
        Array.from({ length: 70 }, (_, i) => processes[i % 2]('a')),
      );
      const statuses = replies.map(({ status }) => status).sort();
      expect(statuses).toEqual([200, 200, 200, ...Array(67).fill(429)]);
      clock.nowMs += 61_000;
    }
  },
);

test('a window longer than the service has is cut to that', async () => {
  const { client } = await openClient();
  const call = await build(withOptions({ timeWindow: Number.MAX_SAFE_INTEGER }), client);
  expect(await statusesOf(call, 'aaa')).toEqual([200, 200, 429]);
});

test('processes may declare their hosts in any order', async () => {
  const { connect } = await openClient();
  const first = await build(withHosts(['a.example', 'b.example']), connect());
  const second = await build(withHosts(['b.example', 'a.example']), connect());
  await statusesOf(first, 'aa');
  expect(await statusesOf(second, 'ab')).toEqual([429, 200]);
});

test('an application or a limiter that is made anew for each request keeps its count', async () => {
  const { client } = await openClient();
  const rebuilt = async (name) => (await build(LAYOUTS['two equal limiters'], client))(name);
  expect(await statusesOf(rebuilt, 'aaab')).toEqual([200, 200, 429, 200]);
  const call = await build(async (app, plugin) => {
    await plugin(app, { global: false });
    app.get('/a', (req, res) => app.rateLimit({ max: 1 })(req, res).then(ok));
  }, client);
  expect(await statusesOf(call, 'aaa')).toEqual([200, 429, 429]);
});

test('limiters that need no telling apart have the keys of release 0.2', async () => {
  const { client } = await openClient();
  const call = await build(async (app, plugin) => {
    await plugin(app, {});
    app.get('/a', ok).get('/b', own({}, { constraints: { host: 'b.example' } }), ok);
    app.get('/c', own({ groupId: 'g' }), ok);
    app.get('/d', own(false, hooked({ timeWindow: 9000 })(app)), ok);
    app.get('/e', own(false, hooked({})(app)), ok);
  }, client);
  await statusesOf(call, 'abcde');
  const keys = (await collect(client.limits.list())).map(({ key }) => key);
  expect(keys.sort()).toEqual(
    ['GET /b 127.0.0.1', 'all:127.0.0.1', 'group:127.0.0.1g', 'max=2:127.0.0.1'].map(
      (key) => `fastify-rate-limit:${key}`,
    ),
  );
});
