import protocol from '@opentelemetry/otlp-transformer/build/src/generated/root.js';
import { expect, test } from 'vitest';
import { MAX_IDLE_MS } from '../../../src/publish/sinks/otlp.js';
import { AWKWARD_KEYS, inTurn, MAX, openPublisher, startReceiver, until } from '../support.js';

const { ExportMetricsServiceRequest: Request } = protocol.opentelemetry.proto.collector.metrics.v1;

/** A trip through OpenTelemetry's own schema loses any field that is unknown or of the wrong type. */
function sumIn(json) {
  const decoded = Request.decode(Request.encode(Request.fromObject(json)).finish());
  expect(Request.toObject(decoded, { longs: String })).toEqual(json);
  return json.resourceMetrics[0].scopeMetrics[0].metrics[0].sum;
}

async function setUp(temporality, answer, options = {}) {
  const receiver = await startReceiver(answer);
  const sinks = [{ kind: 'otlp', target: receiver.url, temporality, ...options }];
  return {
    receiver,
    sums: () => receiver.batches().map(sumIn),
    ...(await openPublisher({ sinks })),
  };
}

test.each([
  [null, 2, ['5', '3']],
  ['delta', 1, ['5', '-2']],
])('temporality %s, with a retry', async (temporality, code, values) => {
  const { receiver, add, publish, sums } = await setUp(temporality, inTurn(503));
  for (const by of [5n, -2n]) {
    add('a', by);
    await publish();
  }
  const [failed, ...taken] = sums();
  expect(failed).toEqual(taken[0]);
  const [first, second] = taken.map(({ dataPoints }) => dataPoints[0]);
  expect([first.asInt, second.asInt]).toEqual(values);
  expect(second.startTimeUnixNano).toBe(temporality ? first.timeUnixNano : first.startTimeUnixNano);
  expect(failed.aggregationTemporality).toBe(code);
  expect(receiver.requests[0].url).toBe('/v1/metrics');
});

test('a request that is too large goes in parts, each taken once, through a failure', async () => {
  const taken = [];
  const later = inTurn(200, 503);
  const { add, publish, health } = await setUp('cumulative', (body) => {
    const { dataPoints } = sumIn(JSON.parse(body));
    const status = dataPoints.length > 1 ? 413 : later();
    if (status === 200) taken.push(dataPoints[0].asInt);
    return status;
  });
  for (const by of [1n, 2n, 3n]) add(`k${by}`, by);
  await publish();
  expect(taken.sort()).toEqual(['1', '2', '3']);
  expect(health()).toMatchObject({ batches: 1, refusedBatches: 0 });
});

test('keys are attributes as they are', async () => {
  const { add, publish, sums } = await setUp('delta');
  for (const key of AWKWARD_KEYS) add(key);
  await publish();
  const keys = sums()[0].dataPoints.map(({ attributes }) => attributes[0].value.stringValue);
  expect(keys.sort()).toEqual(AWKWARD_KEYS.toSorted());
});

test('a sum past 64 bits has a carry', async () => {
  const { addHuge, publish, sums } = await setUp('cumulative');
  addHuge('a');
  await publish();
  const [low, carry] = sums()[0].dataPoints;
  expect(BigInt(low.asInt) + BigInt(carry.asDouble)).toBe(3n * MAX);
});

test('an idle total begins again with a new start time', async () => {
  const { add, publish, sums, clock } = await setUp('cumulative');
  for (const key of 'aba') {
    add(key);
    await publish();
    clock.advance(MAX_IDLE_MS + 10);
  }
  const [first, , last] = sums().map(({ dataPoints }) => dataPoints[0]);
  expect(last.asInt).toBe('1');
  expect(BigInt(last.startTimeUnixNano)).toBeGreaterThan(BigInt(first.timeUnixNano));
});

test('a 500 and a partial success are counted, and not retried', async () => {
  const partial = [200, {}, '{"partialSuccess":{"rejectedDataPoints":"1"}}'];
  const { receiver, add, publish, health } = await setUp('delta', inTurn(500, partial));
  for (const key of 'ab') {
    add(key);
    await publish();
  }
  expect(receiver.requests).toHaveLength(2);
  expect(health()).toMatchObject({ batches: 1, refusedBatches: 1, refusedDeltas: 2 });
});

/** Each request's points, as `NAME LABEL=VALUE`. */
function monotonicPoints(receiver) {
  return receiver.batches().map((json) => {
    sumIn(json);
    return json.resourceMetrics[0].scopeMetrics[0].metrics.flatMap(({ name, sum }) => {
      expect(sum.isMonotonic).toBe(true);
      return sum.dataPoints.map(
        ({ attributes, asInt }) => `${name} ${attributes[0].value.stringValue}=${asInt}`,
      );
    });
  });
}

const [UP, DOWN] = ['tallycache_counter', 'tallycache_counter.down'];

test.each([
  ['delta', [[`${UP} a=5`, `${DOWN} a=2`], [`${DOWN} a=4`], [`${UP} a=1`, `${DOWN} a=1`]]],
  ['cumulative', [[`${UP} a=5`, `${DOWN} a=2`], [`${DOWN} a=6`], [`${UP} a=6`, `${DOWN} a=7`]]],
])('monotonic %s sums count steps up and down apart', async (temporality, points) => {
  const { receiver, add, publish } = await setUp(temporality, undefined, { monotonic: 'true' });
  for (const steps of [[5n, -2n], [-4n], [1n, -1n]]) {
    for (const by of steps) add('a', by);
    await publish();
  }
  expect(monotonicPoints(receiver)).toEqual(points);
});

test('steps that cancel in the backlog and its overflow outlast a refusal that is kept', async () => {
  const options = { monotonic: 'true', onRefusal: 'keep', maxBacklog: '1' };
  const { receiver, add, publisher, health } = await setUp('delta', () => 401, options);
  add('first');
  await publisher.tick();
  await until(() => health().status === 'failing');
  for (const sign of [1n, -1n]) {
    add('a', sign * 3n);
    await publisher.tick();
    add('b', sign * 4n);
    await publisher.tick();
  }
  receiver.answer = () => 200;
  await publisher.flush();
  expect(monotonicPoints(receiver).slice(-2)).toEqual([
    [`${UP} first=1`],
    [`${UP} a=3`, `${UP} true=4`, `${DOWN} a=3`, `${DOWN} true=4`],
  ]);
});

test('a monotonic sum past 63 bits has no negative part', async () => {
  const { add, remove, publish, sums } = await setUp('cumulative', undefined, {
    monotonic: 'true',
  });
  add('a', MAX);
  remove('a');
  add('a', 8n);
  await publish();
  expect(sums()[0].dataPoints).toMatchObject([{ asInt: '7' }, { asDouble: 2 ** 63 }]);
});

test("a partial success's message is logged, once while it stays the same", async () => {
  const partial = (errorMessage) => [200, {}, JSON.stringify({ partialSuccess: { errorMessage } })];
  const answers = inTurn(partial('too old'), partial('too old'), partial('x'.repeat(9000)));
  const { add, publish, logs } = await setUp('cumulative', answers);
  for (const key of 'abc') {
    add(key);
    await publish();
  }
  expect(logs).toMatchObject([{ sink: 'otlp', message: 'too old' }, { message: 'x'.repeat(500) }]);
});
