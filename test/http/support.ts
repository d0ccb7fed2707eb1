import { once } from 'node:events';
import { Agent, request } from 'node:http';
import { connect } from 'node:net';
import { buffer, text } from 'node:stream/consumers';
import { pino } from 'pino';
import { expect, inject, onTestFinished, test } from 'vitest';
import { resolvePolicies } from '../../src/config/limit-policies.js';
import { resolveLoaders } from '../../src/config/loaders.js';
import { fromObject } from '../../src/config/reading/sources.js';
import { buildApp } from '../../src/http/app.js';
import { Capacity } from '../../src/http/overload/capacity.js';
import { openMemo } from '../../src/spaces/cache/memo/memo.js';
import { assignSlots, LimitMetrics } from '../../src/metrics/limit-metrics.js';
import { SharedMetrics } from '../../src/metrics/shared-metrics.js';
import { SharedMemo } from '../../src/runtime/shared-memo.js';
import { ROUTES } from '../../src/service/routes.js';
import { incrementOf } from '../../src/spaces/counters/operations.js';
import { openEmbeddedHost } from '../../src/spaces/embedded.js';
import { deferred } from '../support/deferred.js';
import { listenPortably } from '../support/portable.js';
import { expectDocumented } from './openapi/conformance.js';

/** The HTTP suite runs three ways: see vitest.config.js. */
export const IS_PORTABLE = process.env.TEST_PORTABLE !== undefined;
export const HAS_LANE = inject('fastLane');
const REDIS_URL = inject('redisUrl');
export const HAS_SNAPSHOTS = REDIS_URL === undefined;
/** For what needs snapshots, a heap or a store that answers at once. test/store/redis tests what Redis does instead. */
export const embeddedTest = test.skipIf(REDIS_URL !== undefined);

async function openEngine(memoryBytes, redis) {
  if (redis?.url ?? REDIS_URL) {
    const { openRedis } = await import('../support/redis.js');
    return openRedis(redis?.url ?? REDIS_URL, redis);
  }
  const clock = { nowMs: Date.now() };
  return { clock, host: openEmbeddedHost({ memoryBytes, workers: 1, now: () => clock.nowMs }) };
}

/** The store's ways of running operations, all through `execute`. */
function oneByOne(engine, execute) {
  return {
    execute,
    async run(operations, mode) {
      const [operation] = operations;
      if (mode.roomBytes === undefined) return engine.run(operations, mode);
      return [{ result: await execute(operation), replayed: false }];
    },
    async incrementMany(increments) {
      for (const [applied, increment] of increments.entries()) {
        const result = await execute(incrementOf(increment));
        if (result.outcome !== 'counter') return { applied, cause: result };
      }
      return { applied: increments.length };
    },
  };
}

/** An `intercept` under which every operation waits for `release()`. */
export function holdOperations() {
  const { promise: barrier, resolve: release } = deferred();
  return { intercept: (operation, store) => barrier.then(() => store.execute(operation)), release };
}

async function listen(app) {
  await app.listen({ host: '127.0.0.1', port: 0 });
  return app.server.address().port;
}

/**
 * Starts the app on a loopback port for one test; every HTTP test comes through here.
 * `intercept(operation, store)` stands between the routes and the store. `loaders` is as in the
 * config file. A test may also replace methods of `store`, behind which is the real `engine`.
 */
export async function startApp({
  settings,
  memoryBytes = 32 * 2 ** 20,
  intercept,
  loaders = {},
  policies = {},
  maxWaiters,
  killWorker,
  limits,
  redis,
} = {}) {
  const { host, clock } = await openEngine(memoryBytes, redis);
  const { store: engine } = host;
  const store = Object.create(engine);
  if (intercept)
    Object.assign(
      store,
      oneByOne(engine, (operation) => intercept(operation, engine)),
    );
  const configs = resolveLoaders([{ key: 'loader', value: loaders, origin: 'loaders' }], '.');
  const shared = new SharedMemo(SharedMemo.allocate(1, configs));
  const logs = [];
  settings = { policies: resolvePolicies(fromObject({ limits: policies })), ...settings };
  const takesBuffer = LimitMetrics.allocate(1);
  const takes = new LimitMetrics(takesBuffer, assignSlots(takesBuffer, settings.policies), 0);
  const monitor = {
    ready: true,
    requests: [],
    recordRequest: (route, status) => monitor.requests.push(`${route} ${status}`),
    laneRequests: 0,
    recordMemoryRefusal() {},
    memoryRefusals: () => ({ out_of_memory: 0, idempotency_full: 0, limits_full: 0 }),
    recordLaneRequest: () => monitor.laneRequests++,
    recordTake: (take, result) => takes.record(take, result),
    recordHolds() {},
    holds: () => new SharedMetrics(SharedMetrics.allocate(1)).holds(),
    policies: () => takes.stats(),
    workers: () => [{ id: 0, requests: monitor.requests.length, restarts: 0 }],
    traffic: () => new SharedMetrics(SharedMetrics.allocate(1)).traffic(),
    saves: () => null,
    durability: () => null,
    loaders: () => shared.metrics.health(),
    waiters: () => shared.metrics.waiters(),
    sinks: async () => [],
    renderMetrics: async () => ({ contentType: 'text/plain; version=0.0.4', text: 'up 1\n' }),
    isReady: () => monitor.ready,
  };
  const logger = pino({}, { write: (line) => logs.push(JSON.parse(line)) });
  const { token, readToken, tokens = [], tls } = settings;
  const unnamed = Object.entries({ write: token, read: readToken })
    .filter(([, secret]) => secret !== undefined)
    .map(([access, secret]) => ({ access, secret, name: '', prefix: '' }));
  settings.credentials = { tokens: [...unnamed, ...tokens], tls };
  settings = {
    maxValueBytes: 2 ** 20,
    host: '127.0.0.1',
    fastLane: HAS_LANE,
    portable: IS_PORTABLE,
    ...settings,
  };
  const memo = await openMemo({
    store,
    logger,
    workerId: 0,
    observer: shared.metrics.observer(0),
    loaders: shared.loaders,
    maxValueBytes: settings.maxValueBytes,
    maxWaiters,
  });
  const capacity = new Capacity(Capacity.allocate(1), 0, {
    maxConnections: 10_000,
    bodyMemoryBytes: 128 * 2 ** 20,
    ...limits,
  });
  const context = { store, memo, logger, workerId: 0, settings, monitor, capacity, killWorker };
  const app = buildApp(context, ROUTES);
  const port = await (IS_PORTABLE ? listenPortably(app) : listen(app));
  const agent = new Agent({ keepAlive: true });
  onTestFinished(async () => {
    memo.close();
    agent.destroy();
    app.server.closeAllConnections();
    await app.close();
    await host.close();
  });

  /** Takes a line such as 'GET /healthz'. Unlike fetch, it sends the path and headers as given. */
  async function send(line, body, headers = {}) {
    const [method, path] = line.split(' ');
    const isBytes = body === undefined || typeof body === 'string' || body instanceof Uint8Array;
    const payload = isBytes ? body : JSON.stringify(body);
    if (payload !== undefined && headers['transfer-encoding'] === undefined) {
      headers = { 'content-length': Buffer.byteLength(payload), ...headers };
    }
    const req = request({ host: '127.0.0.1', port, agent, method, path, headers }).end(payload);
    const [res] = await once(req, 'response');
    const bytes = await buffer(res);
    const reply = {
      status: res.statusCode,
      headers: res.headers,
      bytes,
      get text() {
        return bytes.toString();
      },
      get json() {
        return JSON.parse(bytes.toString());
      },
    };
    expectDocumented(method, path, reply);
    return reply;
  }

  const openSocket = () => connect(port, '127.0.0.1');

  /** Writes raw bytes, and gives all that comes back until the server closes the connection. */
  function sendRaw(bytes) {
    const socket = openSocket();
    socket.write(bytes);
    return text(socket);
  }

  /** A counter's value, or `undefined` if it is absent. */
  async function count(key) {
    const reply = await send(`GET /v1/counters/${encodeURIComponent(key)}`);
    if (reply.status !== 200) expectProblem(reply, 404, 'not_found');
    return reply.json.value;
  }

  return {
    app,
    port,
    host,
    store,
    engine,
    clock,
    monitor,
    capacity,
    logs,
    send,
    sendRaw,
    openSocket,
    count,
  };
}

export function expectProblem(reply, status, code, detail = /./) {
  expect(reply.json).toMatchObject({ status, code, detail: expect.stringMatching(detail) });
  expect(reply.status).toBe(status);
  expect(reply.headers['content-type']).toBe('application/problem+json');
}
