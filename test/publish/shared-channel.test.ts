import { randomUUID } from 'node:crypto';
import { pino } from 'pino';
import { expect, onTestFinished, test } from 'vitest';
import { startRedis } from '../../load/process/redis.js';
import { ORPHAN_LIFE_MS } from '../../src/publish/channels.js';
import { Publisher } from '../../src/publish/publisher.js';
import { ABSENCE_MS } from '../../src/publish/shared-channels.js';
import { CLAIM } from '../../src/spaces/counters/redis/feed.js';
import { Fault } from '../../src/store/redis/link.js';
import { add, open, ownRedis } from '../store/redis/support.js';
import { bulkIncrementsOf } from '../support/bulk-increments.js';
import { deferred } from '../support/deferred.js';
import { describeWithRedis, shareServer } from '../support/redis.js';
import { parseSamples } from '../support/scrape.js';
import { AWKWARD_KEYS, MAX, until } from './support.js';

/** Takes each id once, and notes any that comes with other contents. */
class Receiver {
  isUp = true;
  maxDeltas = Infinity;
  attempts = 0;
  changedIds = [];
  #offered = new Map();
  #taken = new Map();

  receive(batch) {
    this.attempts++;
    const text = JSON.stringify(batch, (_, it) => (typeof it === 'bigint' ? String(it) : it));
    if ((this.#offered.get(batch.id) ?? text) !== text) this.changedIds.push(batch.id);
    this.#offered.set(batch.id, text);
    if (!this.isUp) return { result: 'failed', reason: 'status 503' };
    if (batch.deltas.length > this.maxDeltas)
      return { result: 'refused', reason: 'status 413', isTooLarge: true };
    this.#taken.set(batch.id, batch);
    return { result: 'delivered' };
  }

  /** The overflow is under the empty key. */
  totals() {
    const totals = new Map();
    for (const { deltas, overflow } of this.#taken.values()) {
      for (const [key, delta] of overflow === 0n ? deltas : [...deltas, ['', overflow]])
        totals.set(key, (totals.get(key) ?? 0n) + delta);
    }
    return Object.fromEntries(totals);
  }
}

describeWithRedis('publication on Redis', () => {
  const shared = shareServer(startRedis);

  /** Instances on one empty store. They tick only when told. */
  function openFleet(redis = shared()) {
    const prefix = `${randomUUID()}:`;
    async function join(receivers, { rules = [], maxBacklog = 1e6, around, pin } = {}) {
      const { host, store, clock } = await open(redis.url, { prefix });
      const sinks = Object.keys(receivers).map((name) => ({
        ...{ kind: 'webhook', name, identity: name, target: 'http://sink' },
        ...{ timeoutMs: 60_000, batchSize: 10_000, maxBacklog },
      }));
      const step = (run, isStep) => (around && instance.isArmed ? around(run, isStep) : run());
      const { client } = store;
      const run = client.run.bind(client);
      client.run = (call) => step(() => run(call), call.script !== CLAIM || isBusy(call));
      const logs = [];
      const publisher = new Publisher({
        config: { intervalMs: 1000, maxSeries: 10_000, rules, sinks },
        feed: host.changes,
        logger: pino({}, { write: (line) => logs.push(JSON.parse(line)) }),
        openSink: ({ name }) => ({
          pin,
          prepare: (batch) => () => step(async () => receivers[name].receive(batch), true),
        }),
      });
      const instance = {
        ...{ publisher, store, clock, logs, isArmed: false },
        health: () => publisher.health().sinks[0],
        publish: () => publisher.tick().then(() => publisher.flush()),
        shown: () =>
          parseSamples(publisher.scrape()).get(
            'tallycache_increments_total{metric="tallycache_counter_increments_total"}',
          ),
      };
      await publisher.open();
      onTestFinished(() => {
        instance.isArmed = false;
        return publisher.close();
      });
      return instance;
    }
    const isBusy = ({ keys }) => keys[0].includes('{0ot}');
    const keysLike = (pattern) => redis.call('KEYS', `${prefix}*${pattern}`);
    const endLeases = async () => {
      for (const name of await keysLike('o:lease:*')) await redis.call('DEL', name);
    };
    const backlogChunks = async () => {
      const [name] = await keysLike('o:backlog:*');
      return redis.call('LRANGE', name, 0, -1);
    };
    const backlogBytes = async () => (await backlogChunks()).join('').length;
    const backlogDeltas = async () =>
      (await backlogChunks()).flatMap((it) => JSON.parse(it)).length;
    return { join, endLeases, keysLike, backlogBytes, backlogDeltas };
  }

  /** These share the bucket `{0ot}`. */
  const TAGGED = ['{hits}a', '{hits}b', '{hits}c'];

  test.each([
    ['is killed before', { runs: false, resumes: false }],
    ['is killed after', { runs: true, resumes: false }],
    ['is paused before', { runs: false, resumes: true }],
    ['is paused after', { runs: true, resumes: true }],
    ['loses the reply to', { runs: true, resumes: true, fails: true }],
  ])('each increment arrives once if an instance %s any step', async (_, mishap) => {
    let stopAt = 0;
    for (let isReached = true; isReached; stopAt++) {
      const { join, endLeases } = openFleet();
      const receiver = Object.assign(new Receiver(), { maxDeltas: 2 });
      const [stopped, resumed] = [deferred(), deferred()];
      let steps = 0;
      const around = async (run, isStep) => {
        // Once it has stopped, so have its timers.
        if (steps > stopAt) await resumed.promise;
        if (!isStep || steps++ !== stopAt) return run();
        const reply = mishap.runs ? await run() : undefined;
        stopped.resolve(true);
        await resumed.promise;
        if (mishap.fails) throw new Fault('the connection was lost', true);
        return mishap.runs ? reply : run();
      };
      // Each instance would pin other contents.
      const pin = (batch) => (batch.pinned ? batch : { ...batch, pinned: randomUUID() });
      const first = await join({ receiver }, { around, pin });
      const second = await join({ receiver }, { pin });
      const count = () => second.store.incrementMany(bulkIncrementsOf(TAGGED));

      await count();
      first.isArmed = true;
      const published = first.publish();
      isReached = await Promise.race([stopped.promise, published.then(() => false)]);
      await count();
      await endLeases();
      await second.publish();
      if (mishap.resumes || !isReached) {
        await count();
        resumed.resolve();
        stopAt = isReached ? stopAt : Infinity;
        await published;
        await first.publish();
        expect(first.shown() + second.shown(), `at step ${stopAt}`).toBe(9);
      } else {
        await count();
        await second.publish();
      }
      const totals = Object.fromEntries(TAGGED.map((key) => [key, 3n]));
      expect(receiver.totals(), `at step ${stopAt}`).toEqual(totals);
      expect(receiver.changedIds).toEqual([]);
      if (!isReached) expect(steps).toBeGreaterThan(15);
    }
  });

  test('keys stay as they are, sums stay exact, and dropped keys and sets are left out', async () => {
    const receiver = new Receiver();
    const rules = [{ match: 'secret:*', drop: true }];
    const { store, publish } = await openFleet().join({ receiver }, { rules });
    for (const key of [...AWKWARD_KEYS, 'secret:a']) await store.execute(add(key));
    for (let time = 0; time < 3; time++) {
      await store.execute(add('huge', MAX));
      await store.execute({ op: 'counter.set', key: 'huge', value: 0n });
    }
    await store.execute({ op: 'counter.set', key: 'set', value: 5n });
    await publish();
    const ones = AWKWARD_KEYS.map((key) => [key, 1n]);
    expect(receiver.totals()).toEqual(Object.fromEntries([...ones, ['huge', 3n * MAX]]));
  });

  test('a bucket with more keys than one claim takes is collected in one pass', async () => {
    const receiver = new Receiver();
    const { store, publish } = await openFleet().join({ receiver });
    const keys = Array.from({ length: 7000 }, (_, n) => `{one}${n}`);
    await store.incrementMany(bulkIncrementsOf(keys));
    await publish();
    expect(receiver.totals()).toEqual(Object.fromEntries(keys.map((key) => [key, 1n])));
  });

  test('a sink that is down holds up no other, and its backlog stays bounded', async () => {
    const { join, backlogBytes, backlogDeltas } = openFleet();
    const [down, up] = [Object.assign(new Receiver(), { isUp: false }), new Receiver()];
    const first = await join({ down, up }, { maxBacklog: 600 });
    const second = await join({ down, up }, { maxBacklog: 600 });
    await first.store.execute(add('first'));
    await first.publisher.tick();
    await until(() => first.health().status === 'failing');
    const keys = Array.from({ length: 1000 }, (_, n) => `k${n}`);
    for (let round = 0; round < 10; round++) {
      await second.store.incrementMany(bulkIncrementsOf(keys));
      await second.publisher.tick();
    }
    await until(() => up.totals().k0 === 10n && second.health().status === 'failing');
    // An instance reports its last poll, which may predate a round. So it must agree with Redis.
    await until(async () => {
      const waiting = (await backlogDeltas()) + 1;
      return waiting < 2300 && second.health().backlog === waiting;
    });
    expect(await backlogBytes()).toBeLessThan(2300 * '["k999","10"],'.length);
    expect(second.health().lastError).toBe('status 503');

    await first.publisher.close();
    expect(first.logs.at(-1)).toMatchObject({ msg: 'undelivered batches stay in Redis' });
    down.isUp = true;
    await second.publish();
    const totals = down.totals();
    expect(totals['']).toBeGreaterThan(0n);
    expect(Object.values(totals).reduce((sum, delta) => sum + delta)).toBe(10_001n);
    expect(second.health()).toMatchObject({ status: 'ok', backlog: 0 });
    expect(down.changedIds).toEqual([]);
  });

  test('each sink gets every increment while instances have different sinks', async () => {
    const { join } = openFleet();
    const [old, added] = [new Receiver(), new Receiver()];
    const [released, gate] = [deferred(), deferred()];
    const around = async (run, isStep) => {
      if (!isStep) await (released.resolve(), gate.promise);
      return run();
    };
    const without = await join({}, { around });
    without.isArmed = true;
    // It has looked which sinks there are, and found none.
    const pass = without.publisher.tick();
    await released.promise;
    const [withOld, withBoth] = [await join({ old }), await join({ old, added })];
    await withBoth.store.execute(add('hits', 2n));
    gate.resolve();
    await pass;
    expect(without.shown()).toBe(2);
    await withBoth.store.execute(add('hits', 3n));
    await withOld.publish();
    expect([old.totals(), added.totals()]).toEqual([{ hits: 5n }, {}]);
    await withBoth.publish();
    expect([old.totals(), added.totals()]).toEqual([{ hits: 5n }, { hits: 5n }]);
  });

  test('a removed sink is fed for an hour, within bounds, and its queue is kept for a week', async () => {
    const { join, keysLike, backlogBytes } = openFleet();
    const receiver = new Receiver();
    const removed = await join({ receiver });
    const { store, publisher, clock, logs } = await join({});
    const keys = Array.from({ length: 1000 }, (_, n) => `k${n}`);
    for (let round = 0; round < 10; round++) {
      await store.incrementMany(bulkIncrementsOf(keys));
      await publisher.tick();
    }
    await until(async () => {
      await publisher.tick();
      return (await backlogBytes()) < 3000 * '["k999","10"],'.length;
    });
    clock.advance(ABSENCE_MS + 60_000);
    await store.execute(add('late'));
    await publisher.tick();
    clock.advance(ORPHAN_LIFE_MS);
    await publisher.tick();
    await removed.publish();
    expect(receiver.totals()).toEqual(Object.fromEntries(keys.map((key) => [key, 10n])));

    removed.clock.advance(ABSENCE_MS + ORPHAN_LIFE_MS + 120_000);
    await removed.publish();
    await store.execute(add('dropped'));
    await publisher.tick();
    for (const waitMs of [2 * ABSENCE_MS, ORPHAN_LIFE_MS + 1]) {
      clock.advance(waitMs);
      await publisher.tick();
    }
    expect(logs.map(({ msg, deltas }) => [msg, deltas])).toEqual([
      ['Redis holds deltas of a sink that is not configured here', undefined],
      ['dropping old batches of a sink that is not configured', 1],
    ]);
    expect(await keysLike(':receiver')).toEqual([]);
  });

  test('publication goes on in a full Redis', async () => {
    const redis = await ownRedis();
    const receiver = new Receiver();
    const { store, publish } = await openFleet(redis).join({ receiver });
    await store.execute(add('a', 7n));
    await redis.call('CONFIG', 'SET', 'maxmemory', '1');
    await publish();
    expect(receiver.totals()).toEqual({ a: 7n });
  });
});
