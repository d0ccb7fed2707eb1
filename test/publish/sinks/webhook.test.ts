import { randomBytes } from 'node:crypto';
import { Webhook } from 'standardwebhooks';
import { expect, onTestFinished, test, vi } from 'vitest';
import {
  AWKWARD_KEYS,
  inTurn,
  MAX,
  openPublisher,
  startReceiver,
  totalsOf,
  until,
} from '../support.js';

async function setUp(answer, options = {}) {
  const receiver = await startReceiver(answer);
  const sinks = [{ kind: 'webhook', target: receiver.url, ...options }];
  return { receiver, ...(await openPublisher({ sinks })) };
}

test('sends exact net deltas, and nothing when no increment came', async () => {
  const { receiver, add, addHuge, store, publisher, publish, clock } = await setUp();
  const from = clock.now();
  addHuge('a');
  add('a', -2n);
  clock.advance(1000);
  await publish();
  store.execute({ op: 'counter.set', key: 'a', value: 1n });
  await publish();
  await publisher.flush();
  const { id } = receiver.batches()[0];
  expect(receiver.requests.map(({ body }) => body)).toEqual([
    `{"id":"${id}","from":${from},"to":${from + 1000},"deltas":[{"key":"a","delta":${3n * MAX - 2n}}],"overflow":0}`,
  ]);
});

test('a healthy sink gets every key, in batches of the size given', async () => {
  const { receiver, add, publish } = await setUp(undefined, { batchSize: '7', maxBacklog: '2' });
  for (const key of AWKWARD_KEYS) add(key);
  await publish();
  const parts = receiver.batches().map(({ deltas }) => deltas.map(({ key }) => key));
  expect(parts.flat().sort()).toEqual(AWKWARD_KEYS.toSorted());
  expect(parts).toHaveLength(Math.ceil(AWKWARD_KEYS.length / 7));
});

test('retries the same bytes after a stall, and no sooner than Retry-After', async () => {
  const answers = inTurn(undefined, [429, { 'retry-after': '1' }]);
  const { receiver, add, publish, health } = await setUp(answers, { timeout: '1s' });
  add('a');
  await publish();
  const [, second, third] = receiver.requests;
  expect(new Set(receiver.requests.map(({ body }) => body)).size).toBe(1);
  expect(third.atMs - second.atMs).toBeGreaterThan(900);
  expect(health()).toMatchObject({ status: 'ok', batches: 1, failures: 2 });
});

test('merges while the sink is down, and keeps the sum past the bound', async () => {
  const { receiver, add, publisher, health } = await setUp(() => 503, { maxBacklog: '2' });
  add('first');
  await publisher.tick();
  await until(() => health().status === 'failing');
  for (const key of ['a', 'b', 'c', 'a', 'd']) {
    add(key, 10n);
    await publisher.tick();
  }
  expect(health()).toMatchObject({ backlog: 3, overflowed: 2, lastError: 'status 503' });
  receiver.answer = () => 200;
  await publisher.flush();
  expect(totalsOf(receiver.batches())).toEqual({ first: 1, a: 20, b: 10 });
  expect(receiver.batches().at(-1).overflow).toBe(20);
});

test.each([[[400]], [[302]], [[500, 404]]])(
  'counts and logs the refusal in %j',
  async (statuses) => {
    const { add, publish, health, logs } = await setUp(inTurn(...statuses));
    add('a', 3n);
    add('b', 4n);
    await publish();
    expect(health()).toMatchObject({
      status: 'failing',
      batches: 0,
      refusedBatches: 1,
      refusedDeltas: 2,
    });
    expect(logs.at(-1)).toMatchObject({ msg: 'sink refused a batch for good', sum: '7' });
  },
);

test('halves a batch that is too large', async () => {
  const fits = ({ deltas }) => deltas.length === 1;
  const { receiver, add, publish } = await setUp((body) => (fits(JSON.parse(body)) ? 200 : 413));
  for (const key of 'abc') add(key);
  await publish();
  expect(totalsOf(receiver.batches().filter(fits))).toEqual({ a: 1, b: 1, c: 1 });
  expect(receiver.batches().filter(({ partOf }) => partOf)).toEqual([]);
});

test.each([
  ['a 503', [503]],
  ['no answer', [undefined]],
  ['a 429 and a 500', [429, 500]],
])('halves a batch that is too large after %s, and names it in each part', async (_, failures) => {
  const fits = ({ deltas }) => deltas.length === 1;
  const answer = (body) => {
    if (failures.length > 0) return failures.shift();
    return fits(JSON.parse(body)) ? 200 : 413;
  };
  const { receiver, add, publish, health } = await setUp(answer, { timeout: '1s' });
  for (const key of 'abc') add(key);
  await publish();
  const taken = receiver.batches().filter(fits);
  expect(totalsOf(taken)).toEqual({ a: 1, b: 1, c: 1 });
  for (const { partOf } of taken) expect(partOf).toEqual([receiver.batches()[0].id]);
  expect(health()).toMatchObject({ status: 'ok', refusedBatches: 0 });
});

test('keeps a single delta that is too large until the receiver takes it', async () => {
  const { receiver, add, publisher, health } = await setUp(() => 413);
  add('a', 3n);
  await publisher.tick();
  await until(() => health().failures >= 2 || health().refusedBatches > 0);
  expect(health()).toMatchObject({ status: 'failing', lastError: 'status 413', backlog: 1 });
  receiver.answer = () => 200;
  await publisher.flush();
  expect(health()).toMatchObject({ status: 'ok', batches: 1, refusedBatches: 0 });
});

test('a stalled sink holds up no other', async () => {
  const [stalled, healthy] = [await startReceiver(() => {}), await startReceiver()];
  const sinks = [{ kind: 'webhook', target: stalled.url, timeout: '1h' }, `webhook=${healthy.url}`];
  const { publisher, add, health } = await openPublisher({ sinks });
  add('a');
  await publisher.tick();
  await until(() => health(1).batches === 1);
  expect(health(0)).toMatchObject({ batches: 0, backlog: 1 });
  await publisher.close();
});

const newSecret = () => `whsec_${randomBytes(32).toString('base64')}`;
const verify = (secret, { body, headers }) => new Webhook(secret).verify(body, headers);

test('the Standard Webhooks library accepts each secret of a rotation, and nothing else', async () => {
  const secrets = [newSecret(), newSecret()];
  const { receiver, add, publish } = await setUp(undefined, { secret: secrets });
  for (const key of AWKWARD_KEYS) add(key);
  await publish();
  const [request] = receiver.requests;
  for (const secret of secrets) {
    expect(verify(secret, request).id).toBe(request.headers['webhook-id']);
  }
  expect(() => verify(newSecret(), request)).toThrow(/No matching signature/);
  const forged = { ...request, body: request.body.replace('"delta":1', '"delta":2') };
  expect(() => verify(secrets[0], forged)).toThrow(/No matching signature/);
});

test('a retry an hour later is signed anew, under the same id', async () => {
  vi.useFakeTimers({ toFake: ['Date'] });
  onTestFinished(() => void vi.useRealTimers());
  const secret = newSecret();
  const failAndWait = () => {
    vi.setSystemTime(Date.now() + 3_600_000);
    receiver.answer = () => 200;
    return 503;
  };
  const { receiver, add, publisher } = await setUp(failAndWait, { secret });
  add('a');
  await publisher.tick();
  await publisher.flush();
  const [first, retry] = receiver.requests;
  expect(() => verify(secret, first)).toThrow(/too old/);
  expect(verify(secret, retry).id).toBe(first.headers['webhook-id']);
});

test('without a secret nothing is signed', async () => {
  const { receiver, add, publish } = await setUp();
  add('a');
  await publish();
  expect(Object.keys(receiver.requests[0].headers).join()).not.toContain('webhook-');
});

test.each([401, 404, 302])('onRefusal: keep holds all through a %i, logged once', async (code) => {
  const options = { onRefusal: 'keep', maxBacklog: '1' };
  const { receiver, add, publisher, health, logs } = await setUp(() => code, options);
  add('first');
  await publisher.tick();
  await until(() => health().failures >= 3);
  for (const key of 'aba') {
    add(key, 10n);
    await publisher.tick();
  }
  const reason = `status ${code}`;
  expect(health()).toMatchObject({ status: 'failing', lastError: reason, backlog: 2 });
  const refused = receiver.requests.length;
  receiver.answer = () => 200;
  await publisher.flush();
  expect(totalsOf(receiver.batches().slice(refused))).toEqual({ first: 1, a: 20 });
  expect(receiver.batches().at(-1).overflow).toBe(10);
  expect(health()).toMatchObject({ status: 'ok', refusedBatches: 0, refusedDeltas: 0 });
  expect(logs).toMatchObject([{ sink: 'webhook', reason }, { msg: 'sink recovered' }]);
});

test('onRefusal: keep still halves a batch that is too large', async () => {
  const { receiver, add, publish } = await setUp(inTurn(401, 413), { onRefusal: 'keep' });
  for (const key of 'ab') add(key);
  await publish();
  expect(receiver.batches().map(({ deltas }) => deltas.length)).toEqual([2, 2, 1, 1]);
});
