import { expect, test } from 'vitest';
import { MAX_IN_FLIGHT } from '../../../src/store/redis/client.js';
import { expectProblem, startApp } from '../../http/support.js';
import { times, until } from '../../spaces/cache/memo/support.js';
import { describeWithRedis } from '../../support/redis.js';
import { numbered } from '../../support/store-sessions.js';
import { add, collect, get, open, ownRedis, startRelay } from './support.js';
import { runAtomically, runInSession, runOnce } from '../../support/runs.js';

const UNKNOWN = { outcome: 'outcome_unknown' };
const UNAVAILABLE = { outcome: 'store_unavailable' };

async function openBehindRelay(options?) {
  const redis = await ownRedis();
  const relay = await startRelay(redis.port);
  const opened = await open(relay.url, options);
  return { ...opened, redis, relay, recovery: () => until(() => opened.store.isReachable()) };
}

describeWithRedis('faults of Redis', () => {
  test('a write whose reply is lost is not resent, and its key makes a repeat safe', async () => {
    const { store, relay, recovery } = await openBehindRelay();
    relay.cutAt = /:41\r/;
    expect(await store.execute(add('a', 41n))).toEqual(UNKNOWN);
    expect(await store.execute(add('a'))).toEqual(UNAVAILABLE);
    await recovery();
    relay.cutAt = /applied/;
    expect((await runOnce(store, add('a'), 'id')).result).toEqual(UNKNOWN);
    await recovery();
    expect(await runOnce(store, add('a'), 'id')).toMatchObject({ replayed: true });
    relay.cutAt = /applied/;
    expect(await store.execute(get('a'))).toEqual(UNAVAILABLE);
    await recovery();
    expect(await store.execute(get('a'))).toMatchObject({ value: 42n });
  });

  test('a claim whose reply is lost is handed over once, to whoever comes first', async () => {
    const { host, store, relay, redis, prefix, recovery } = await openBehindRelay();
    await store.execute(add('lost', 5n));
    relay.cutAt = /\+lost/;
    await expect(collect(host)).rejects.toThrow();
    const other = await open(redis.url, { prefix });
    expect(await collect(other.host)).toEqual({ lost: { up: 5n, down: 0n, value: 5n } });
    await recovery();
    expect(await collect(host)).toEqual({});
  });

  test('a commit whose reply is lost is handed over later, and to no other instance', async () => {
    const { host, store, relay, redis, prefix, recovery } = await openBehindRelay();
    await store.execute(add('lost', 5n));
    relay.cutAt = /^:1\r\n$/;
    await expect(collect(host)).rejects.toThrow();
    expect(await collect((await open(redis.url, { prefix })).host)).toEqual({});
    await recovery();
    expect(await collect(host)).toEqual({ lost: { up: 5n, down: 0n, value: 5n } });
    expect(await collect(host)).toEqual({});
  });

  test('a silent Redis times out, with a bound on what waits for it', async () => {
    const { store, relay, recovery } = await openBehindRelay({ timeoutMs: 1000 });
    relay.isDeaf = true;
    const results = await Promise.all(times(MAX_IN_FLIGHT + 1, () => store.execute(add('a'))));
    expect(results.slice(-2)).toEqual([UNKNOWN, UNAVAILABLE]);
    expect(store.isReachable()).toBe(false);
    relay.isDeaf = false;
    await recovery();
    expect(await store.execute(add('a'))).toMatchObject({ value: 1n });
  });

  test('scripts are loaded again, and a Redis that declines writes is unavailable', async () => {
    const redis = await ownRedis();
    const { store } = await open(redis.url);
    await store.execute(add('a'));
    await redis.call('SCRIPT', 'FLUSH');
    expect(await store.execute(add('a'))).toMatchObject({ value: 2n });
    await redis.call('CONFIG', 'SET', 'min-replicas-to-write', '1');
    expect(await store.execute(add('a'))).toEqual(UNAVAILABLE);
    expect(await store.execute({ op: 'counter.delete', key: 'a' })).toEqual(UNAVAILABLE);
    expect(await store.execute(get('a'))).toMatchObject({ value: 2n });
  });

  test('a full Redis is a 507 that changes nothing, and all that frees or reads works', async () => {
    const redis = await ownRedis();
    const { send, count } = await startApp({ redis: { url: redis.url } });
    const keyed = (id) => ({ 'idempotency-key': id });
    await send('POST /v1/counters', 'a\nb\nc\n');
    await send('POST /v1/counters/a', undefined, keyed('early'));
    await send('PUT /v1/cache/e', 'value');
    await redis.call('CONFIG', 'SET', 'maxmemory', '1');

    for (const line of ['POST /v1/counters/a', 'PUT /v1/cache/e', 'POST /v1/leases/new']) {
      expectProblem(await send(line), 507, 'out_of_memory');
    }
    expect((await send('POST /v1/counters', 'a\nz\n')).json).toMatchObject({
      status: 507,
      applied: 0,
    });
    const ops = [
      { op: 'counter.delete', key: 'c' },
      { op: 'counter.increment', key: 'a' },
    ];
    expectProblem(await send('POST /v1/batch', { ops, atomic: true }), 507, 'out_of_memory');
    const { results } = (await send('POST /v1/batch', { ops })).json;
    expect(results.map(({ status }) => status)).toEqual([200, 507]);
    expect((await send('POST /v1/counters/a', undefined, keyed('early'))).json.value).toBe(2);
    expect((await send('POST /v1/leases/e')).text).toBe('value');
    expect((await send('DELETE /v1/counters/b', undefined, keyed('late'))).json.value).toBe(1);
    expect((await send('DELETE /v1/cache/e')).status).toBe(204);
    expect([await count('a'), await count('b'), await count('c')]).toEqual([
      2,
      undefined,
      undefined,
    ]);
  });

  test('in a full Redis a session replays and deletes, and takes no record for nothing', async () => {
    const redis = await ownRedis();
    const { store, prefix } = await open(redis.url);
    const run = (session, ...operations) =>
      runInSession(store, operations, numbered(1, { session }));
    const remove = (key) => ({ op: 'counter.delete', key });
    await run('early', add('a'), add('b'));
    await redis.call('CONFIG', 'SET', 'maxmemory', '1');

    expect(await run('early', add('a'), add('b'))).toMatchObject([
      { replayed: true },
      { replayed: true },
    ]);
    expect(await run('vain', add('a'), remove('absent'))).toMatchObject([
      { result: { outcome: 'out_of_memory' } },
      { result: { outcome: 'absent' } },
    ]);
    const transaction = [remove('b'), add('a')];
    expect(await runAtomically(store, transaction, numbered(2, { session: 'early' }))).toEqual({
      outcome: 'out_of_memory',
    });
    const first = await run('late', add('a'), remove('b'));
    expect(first).toMatchObject([
      { result: { outcome: 'out_of_memory' } },
      { result: { value: 1n } },
    ]);

    await redis.call('CONFIG', 'SET', 'maxmemory', '0');
    expect(await run('late', add('a'), remove('b'))).toEqual(
      first.map((it) => ({ ...it, replayed: true })),
    );
    const names = (await redis.call('KEYS', `${prefix}*q:*`)).map(
      (name) => String(name).split('q:')[1],
    );
    expect(names.sort()).toEqual(['early', 'late']);
  });

  test('a write, or its replay, is acknowledged only once a replica has it', async () => {
    const master = await ownRedis('--repl-diskless-sync-delay', '0');
    const { store, prefix } = await open(master.url, { waitReplicas: 1, timeoutMs: 1000 });
    expect((await runOnce(store, add('a'), 'id')).result).toEqual(UNKNOWN);
    expect((await runOnce(store, add('a'), 'id')).result).toEqual(UNKNOWN);
    expect(await store.execute(get('a'))).toMatchObject({ value: 1n });

    const replica = await ownRedis('--replicaof', '127.0.0.1', String(master.port));
    const patient = (await open(master.url, { waitReplicas: 1, prefix })).store;
    expect(await runOnce(patient, add('a'), 'id')).toMatchObject({ replayed: true });
    await Promise.all(times(50, () => patient.execute(add('a'))));
    expect(await replica.call('GET', (await master.call('KEYS', '*c:a'))[0])).toBe('51');
  });

  test('a waiter on another instance is woken, and gets the note', async () => {
    const redis = await ownRedis();
    const { store: holder, prefix } = await open(redis.url);
    const { store } = await open(redis.url, { prefix });
    const acquire = () => holder.execute({ op: 'lease.acquire', key: 'k', holdMs: 3_600_000 });
    const wait = (lease) => store.awaitLeaseEnd('k', lease, new AbortController().signal);
    const listeners = async () => (await redis.call('PUBSUB', 'NUMSUB', `${prefix}leases`))[1];
    const { lease } = await acquire();
    const waiting = wait(lease);
    await until(listeners);
    await redis.call('CLIENT', 'KILL', 'TYPE', 'pubsub');
    await until(listeners);
    await holder.execute({ op: 'lease.release', key: 'k', lease, note: 'é' });
    expect([await waiting, await wait(lease)]).toEqual(
      times(2, () => ({ ended: true, note: 'é' })),
    );

    const stranded = wait((await acquire()).lease);
    await redis.kill();
    expect(await stranded).toEqual({ ended: true });
  });
});
