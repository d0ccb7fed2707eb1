import { randomUUID } from 'node:crypto';
import { pino } from 'pino';
import { describe, expect, onTestFinished, test, vi } from 'vitest';
import { startRedis } from '../../load/process/redis.js';
import { resolveSinks } from '../../src/config/publication/sinks.js';
import { HeapFull } from '../../src/memory/heap.js';
import { RecordWriter } from '../../src/persist/records.js';
import { Replay } from '../../src/persist/replay.js';
import { Backlog, MAX_CROSSINGS } from '../../src/publish/backlog.js';
import { Channel } from '../../src/publish/channel.js';
import { crossingDelta, isCrossing } from '../../src/publish/crossings.js';
import { Publisher } from '../../src/publish/publisher.js';
import { joinEmbeddedStore } from '../../src/spaces/embedded.js';
import { MAX_CROSSINGS_PER_KEY } from '../../src/spaces/limits/crossings.js';
import { BulkLoader } from '../../src/store/embedded/log/bulk-loader.js';
import { StoreScan } from '../../src/store/embedded/log/store-scan.js';
import { open } from '../store/redis/support.js';
import { expectSound, openEmbedded } from '../support/embedded.js';
import { describeWithRedis, shareServer } from '../support/redis.js';
import { runAtomically, runOnce } from '../support/runs.js';
import { policyOf, takeOf } from '../support/store-limits.js';
import { AWKWARD_KEYS, crossingsOf, inTurn, startReceiver, totalsOf, until } from './support.js';

const quota = (settings) =>
  policyOf('api', { monthly: { limit: 10_000, per: 'month', notifyAt: [80, 100], ...settings } });
const API = quota({});
const item = (key, percent, used, limit = 10_000) => ({
  policy: 'api',
  rule: 'monthly',
  key,
  percent,
  used,
  limit,
});
const byKey = (a, b) => (a.key < b.key ? -1 : a.key > b.key ? 1 : a.percent - b.percent);
const take = (key, cost, fields?) => takeOf(API, { key, cost, ...fields });
const logTo = (logs) => pino({}, { write: (line) => logs.push(JSON.parse(line)) });

/** It ticks only when told. Its sinks are real, and an EMF sink's lines go to `lines`. */
async function publisherOn({ host, store, clock }, sinks, config = {}) {
  const lines = [];
  const configs = resolveSinks([{ key: 'sink', value: sinks, origin: 'sinks' }], () => '.');
  const publisher = new Publisher({
    config: { intervalMs: 1000, maxSeries: 10_000, rules: [], sinks: configs, ...config },
    feed: host.changes,
    logger: logTo([]),
    writeLine: async (line) => lines.push(line) > 0,
  });
  await publisher.open();
  onTestFinished(() => publisher.close());
  const execute = async (operation) => store.execute(operation);
  return {
    ...{ publisher, store, clock, lines, execute },
    add: (key, by) => execute({ op: 'counter.increment', key, by }),
    publish: () => publisher.tick().then(() => publisher.flush()),
  };
}

function testCrossings(openStore) {
  async function start({ answer, sink, more = [], ...config } = {}) {
    const receiver = await startReceiver(answer);
    const sinks = [{ kind: 'webhook', target: receiver.url, ...sink }, ...more];
    const instance = await publisherOn(await openStore(), sinks, config);
    return { ...instance, receiver, got: () => crossingsOf(receiver.batches()) };
  }

  test('a crossing arrives beside the deltas, and a body without one has no such field', async () => {
    const { execute, add, publish, receiver } = await start();
    await execute(take('acme', 7999));
    await add('a', 5n);
    await publish();
    await execute(take('acme', 11));
    await publish();
    await publish();
    const rests = receiver.requests.map(({ body }) =>
      body.replace(/^\{"id":"[\w-]{36}","from":\d+,"to":\d+,/, ''),
    );
    expect(rests).toEqual([
      '"deltas":[{"key":"a","delta":5}],"overflow":0}',
      '"deltas":[],"crossings":[{"policy":"api","rule":"monthly","key":"acme","percent":80,"used":8010,"limit":10000}],"overflow":0}',
    ]);
  });

  test('a refund repeats none, and a changed limit, a new period or a reset starts afresh', async () => {
    const { execute, clock, publish, got } = await start();
    for (const cost of [8000, -500, 500, 2000]) await execute(take('k', cost));
    await execute({
      op: 'limit.configure',
      key: 'k',
      ruleSet: API,
      rules: { monthly: { limit: 12_000 } },
    });
    await execute(take('k', 1));
    await clock.advance(32 * 86_400_000);
    for (let time = 0; time < 2; time++) {
      await execute(take('k', 12_000));
      await execute({ op: 'limit.reset', key: 'k' });
    }
    await publish();
    const whole = [item('k', 80, 12_000, 12_000), item('k', 100, 12_000, 12_000)];
    expect(got()).toEqual([
      ...[item('k', 80, 8000), item('k', 100, 10_000), item('k', 80, 10_001, 12_000)],
      ...whole,
      ...whole,
    ]);
  });

  test('a hold crosses nothing until it is settled', async () => {
    const { execute, publish, got } = await start();
    await execute(take('k', 9000, { hold: { id: 'h', ms: 60_000 } }));
    await publish();
    expect(got()).toEqual([]);
    await execute(take('k', 8500, { settle: 'h' }));
    await publish();
    expect(got()).toEqual([item('k', 80, 8500)]);
  });

  test('a refused take, an aborted transaction and a repeated request add none', async () => {
    const { execute, store, publish, got } = await start();
    await execute(take('{k}', 5000));
    expect((await execute(take('{k}', 6000))).outcome).toBe('rate_limited');
    const aborted = await runAtomically(store, [take('{k}', 4000), take('{k}', 4000)]);
    expect(aborted.outcome).toBe('aborted');
    for (let time = 0; time < 2; time++) await runOnce(store, take('{k}', 3000), 'once');
    await publish();
    expect(got()).toEqual([item('{k}', 80, 8000)]);
  });

  test('any key and the largest limit arrive as they are', async () => {
    const { execute, publish, got } = await start();
    const limit = 10 ** 15;
    const keys = [...AWKWARD_KEYS, '!1["a"]', '{"a":1}'];
    for (const key of keys) await execute(takeOf(quota({ limit }), { key, cost: limit - 1 }));
    await publish();
    expect(got().sort(byKey)).toEqual(
      keys.map((key) => item(key, 80, limit - 1, limit)).sort(byKey),
    );
  });

  test('a counter cannot pass for one', async () => {
    const { add, publish, receiver, got } = await start();
    const [key] = crossingDelta(item('k', 80, 8000));
    for (const by of [1n, -1n]) await add(key, by);
    await publish();
    expect([got(), totalsOf(receiver.batches())]).toEqual([[], { [key]: 0 }]);
  });

  test('rules and the series cap leave them alone, and no other sink or page shows them', async () => {
    const { execute, add, publish, publisher, lines, got } = await start({
      more: ['emf=stdout'],
      rules: [{ match: 'shown' }, { match: '*', drop: true }],
      maxSeries: 1,
    });
    await add('shown', 1n);
    await publish();
    expect(lines).toHaveLength(1);
    for (const key of ['acme', 'bolt']) await execute(take(key, 8000));
    await publish();
    expect(got().sort(byKey)).toEqual([item('acme', 80, 8000), item('bolt', 80, 8000)]);
    expect(lines).toHaveLength(1);
    expect(publisher.scrape()).not.toMatch(/acme|bolt|crossing|overflow=/);
    expect(publisher.health()).toMatchObject({
      series: 1,
      overflowed: 0,
      sinks: [{}, { batches: 1, backlog: 0 }],
    });
  });

  test('they wait out a webhook that is down, also when counters overflow its backlog', async () => {
    const { execute, add, publish, publisher, receiver, got } = await start({
      answer: () => 503,
      sink: { maxBacklog: '1' },
    });
    const keys = ['a', 'b', 'c', 'd'];
    for (const key of keys) {
      await execute(take(key, 8000));
      await add(key, 1n);
      await publisher.tick();
      await until(() => publisher.health().sinks[0].status === 'failing');
    }
    const refused = receiver.requests.length;
    receiver.answer = () => 200;
    await publish();
    expect(crossingsOf(receiver.batches().slice(refused))).toHaveLength(4);
    expect(got().sort(byKey)).toEqual(keys.map((key) => item(key, 80, 8000)));
  });

  test('a batch that is too large is halved, down to one crossing', async () => {
    const fits = ({ deltas, crossings = [] }) => deltas.length + crossings.length === 1;
    const { execute, add, publish, receiver } = await start({
      answer: (body) => (fits(JSON.parse(body)) ? 200 : 413),
    });
    for (const key of ['a', 'b']) await execute(take(key, 10_000));
    await add('a', 3n);
    await publish();
    const taken = receiver.batches().filter(fits);
    expect(totalsOf(taken)).toEqual({ a: 3 });
    expect(crossingsOf(taken).sort(byKey)).toEqual(
      ['a', 'b'].flatMap((key) => [item(key, 80, 10_000), item(key, 100, 10_000)]),
    );
  });

  test('a retry has the same bytes, and each webhook gets its own copy', async () => {
    const second = await startReceiver();
    const { execute, publish, receiver } = await start({
      answer: inTurn(500),
      more: [`webhook=${second.url}`],
    });
    await execute(take('k', 8000));
    await publish();
    const [first, retry] = receiver.requests;
    expect(retry.body).toBe(first.body);
    for (const it of [receiver, second])
      expect(crossingsOf(it.batches())).toEqual([item('k', 80, 8000)]);
  });

  test('without a webhook they are dropped, and one that is added gets only new ones', async () => {
    const opened = await openStore();
    const { execute, publish } = await publisherOn(opened, []);
    await execute(take('k', 8000));
    await publish();
    const receiver = await startReceiver();
    const later = await publisherOn(opened, [`webhook=${receiver.url}`]);
    await execute(take('k', 2000));
    await later.publish();
    expect(crossingsOf(receiver.batches())).toEqual([item('k', 100, 10_000)]);
  });
}

describe('crossings on the embedded store', () => {
  function openStore(options = {}) {
    const opened = openEmbedded({ feedsChanges: true, ...options });
    onTestFinished(() => expectSound(opened.store));
    const pass = (method = 'collect') => {
      const crossings = [];
      for (let isDone = false; !isDone;) {
        const collected = opened.host.changes[method]();
        crossings.push(...(collected.crossings ?? []));
        isDone = collected.isDone;
      }
      return crossings;
    };
    return { ...opened, pass };
  }

  testCrossings(openStore);

  test.each(['good', 'constant'])(
    'a pass finds those of many keys once, with a %s hash',
    (hash) => {
      const { store, pass } = openStore({ hash });
      const keys = Array.from({ length: 600 }, (_, n) => `k${n}`).sort();
      for (const key of keys) store.execute(take(key, 8000));
      expect(pass().sort(byKey)).toEqual(keys.map((key) => item(key, 80, 8000)));
      expect(pass()).toEqual([]);
    },
  );

  test('a key with too many waiting refuses a take that adds one, until the frequent pass has run', () => {
    const { store, pass } = openStore();
    for (let count = 0; count < MAX_CROSSINGS_PER_KEY; count++) {
      store.execute(take('k', 8000));
      store.execute({ op: 'limit.reset', key: 'k' });
    }
    expect(store.execute(take('k', 8000)).outcome).toBe('limits_full');
    expect(pass('collectRemoved')).toHaveLength(MAX_CROSSINGS_PER_KEY);
    expect(store.stats().memory.usedBytes).toBe(0);
    expect(store.execute(take('k', 8000)).outcome).toBe('limit');
  });

  test('that of a worker that died before marking its key is found', () => {
    const { host, clock, pass } = openStore();
    const worker = joinEmbeddedStore(host.handleFor(0), {
      now: clock.now,
      hasher: host.store.state.hasher,
    });
    vi.spyOn(worker.state.byName.limits.records.crossed, 'mark').mockReturnValue();
    worker.execute(take('k', 8000));
    expect(pass()).toEqual([]);
    host.workerExited(0);
    expect(pass()).toEqual([item('k', 80, 8000)]);
  });

  test.each([
    ['with its log keeps them', true, [item('k', 80, 8000)]],
    ['without its log drops them', false, []],
  ])('loading a save %s', async (_, keepsUnpublished, expected) => {
    const saved = openStore().store;
    saved.execute(take('k', 8000));
    const { state } = saved;
    const writer = new RecordWriter(state.keySpaces, 0);
    const logging = Object.assign(state, { log: { control: { logsUnpublished: true } } });
    for (const scan = new StoreScan(logging); !scan.isDone;) scan.readSome(writer, Infinity);
    state.log = undefined;

    const { store, pass } = openStore();
    const frame = { payload: Buffer.concat(writer.payload()), isOfSave: true, keepsUnpublished };
    await new Replay(new BulkLoader(store, 0), () => [frame], undefined).run();
    expect(store.execute(take('k', 1)).standings[0].used).toBe(8001);
    expect(pass()).toEqual(expected);
  });

  test('without room for the swap they stay for the next pass', () => {
    const { host, store, pass } = openStore();
    store.execute(take('k', 8000));
    const update = vi.spyOn(store.state.byName.limits.map, 'update').mockImplementation(() => {
      throw new HeapFull(64);
    });
    expect(host.changes.collect()).toMatchObject({ crossings: [], isPartial: true });
    expect(pass()).toEqual([]);
    update.mockRestore();
    expect(pass()).toEqual([item('k', 80, 8000)]);
  });
});

describeWithRedis('crossings on Redis', () => {
  const redis = shareServer(startRedis);
  const openStore = (prefix = `${randomUUID()}:`) => open(redis().url, { prefix });

  testCrossings(openStore);

  test('instances that take and publish at once deliver each one once', async () => {
    const [receiver, prefix] = [await startReceiver(), `${randomUUID()}:`];
    const sinks = [`webhook=${receiver.url}`];
    const instances = [];
    for (const own of [sinks, sinks, []])
      instances.push(await publisherOn(await openStore(prefix), own));
    const keys = Array.from({ length: 40 }, (_, n) => `k${n}`).sort();
    const run = async ({ execute, publisher }) => {
      for (let round = 0; round < 4; round++)
        await Promise.all([...keys.map((key) => execute(take(key, 1000))), publisher.tick()]);
    };
    await Promise.all(instances.map(run));
    await instances[2].publish();
    await instances[0].publish();
    expect(crossingsOf(receiver.batches()).sort(byKey)).toEqual(
      keys.flatMap((key) => [item(key, 80, 8000), item(key, 100, 10_000)]),
    );
  });
});

describe("a webhook's backlog", () => {
  const crossing = crossingDelta(item('k', 80, 8000));

  function openChannel(restored = []) {
    const logs = [];
    const config = {
      kind: 'webhook',
      name: 'w',
      target: 'http://sink',
      timeoutMs: 1000,
      batchSize: 10_000,
      maxBacklog: 1,
    };
    const sink = { prepare: () => async () => ({ result: 'failed', reason: 'down' }) };
    const channel = new Channel({ config, sink, logger: logTo(logs), now: Date.now, restored });
    onTestFinished(() => void channel.close());
    return {
      channel,
      errors: () => logs.filter(({ level }) => level === 50).map(({ msg }) => msg),
    };
  }

  test('drops crossings past its bound, says so once, and still takes counters', () => {
    const { channel, errors } = openChannel();
    for (let count = 0; count < MAX_CROSSINGS + 2; count++) channel.add(crossing);
    channel.add(['a', 1n]);
    expect(channel.health()).toMatchObject({
      backlog: MAX_CROSSINGS + 1,
      refusedDeltas: 2,
      overflowed: 0,
    });
    expect(errors()).toEqual(["the sink's backlog is full; dropping crossings"]);
  });

  test('bounds their text too', () => {
    const backlog = new Backlog(0);
    const long = [crossing[0].padEnd(2 ** 20), 0n];
    for (let count = 0; count < 128; count++) expect(backlog.add(long, 1)).toBe(true);
    expect(backlog.add(crossing, 1)).toBe(false);
  });

  test.each([
    ['keeps them beside too many keys', Array(1_000_001).fill(['a', 1n]), 1],
    ['drops them beside too many crossings', Array(MAX_CROSSINGS + 1).fill(crossing), 0],
  ])('at a stop %s', (_, deltas, kept) => {
    const { channel } = openChannel([{ id: 'old', fromMs: 0, toMs: 1, deltas, overflow: 0n }]);
    channel.add(crossing);
    channel.add(['b', 1n]);
    void channel.flush();
    expect(channel.close()[1].deltas.filter(isCrossing)).toHaveLength(kept);
    expect(channel.health().refusedDeltas).toBe(1 - kept);
  });
});
