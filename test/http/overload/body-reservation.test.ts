import { PassThrough } from 'node:stream';
import { expect, test } from 'vitest';
import { BodyReservation, SMALL_BYTES } from '../../../src/http/overload/body-reservation.js';
import { Capacity } from '../../../src/http/overload/capacity.js';
import { LargeReplies } from '../../../src/http/overload/large-replies.js';

const MB = 2 ** 20;

function twoWorkers() {
  const buffer = Capacity.allocate(2);
  return [0, 1].map((id) => new Capacity(buffer, id, { maxConnections: 2, bodyMemoryBytes: MB }));
}

test('of two that each hold half, one goes on to any size and leaves the pool to the other', () => {
  const workers = twoWorkers();
  const [first, second] = workers.map((capacity) => new BodyReservation(capacity));
  expect([first.growTo(MB / 2), second.growTo(MB / 2)]).toEqual([true, true]);
  expect([first.growTo(64 * MB), second.growTo(MB)]).toEqual([true, true]);
  expect(second.growTo(MB + 1)).toBe(false);
  expect(new BodyReservation(workers[0]).growTo(SMALL_BYTES)).toBe(true);
  expect(new BodyReservation(workers[0]).growTo(SMALL_BYTES + 1)).toBe(false);
  first.release();
  expect(second.growTo(MB + 1)).toBe(true);
  second.release();
  expect(workers[0].total('pooledBytes') + workers[0].total('oversizeBytes')).toBe(0);
});

test('replies that share their bytes count once, until the last has gone', () => {
  const [capacity] = twoWorkers();
  const replies = new LargeReplies(capacity, []);
  const reply = { status: 200, headers: {}, body: Buffer.alloc(MB) };
  const admitted = Array.from({ length: 500 }, () => replies.admit('GET /v1/cache/{key}', reply));
  for (const { onWritten } of admitted) {
    expect(capacity.total('pooledBytes')).toBe(MB);
    onWritten(new PassThrough());
  }
  expect(capacity.total('pooledBytes')).toBe(0);
});

test('the metrics and the reply to a write are sent without room', () => {
  const [capacity] = twoWorkers();
  const replies = new LargeReplies(capacity, []);
  const statusOf = (route) =>
    replies.admit(route, { status: 200, headers: {}, body: 'x'.repeat(MB) }).status;
  const routes = [...Array(3).fill('GET /v1/cache/{key}'), 'GET /metrics', 'GET /metrics'];
  expect([...routes, 'POST /v1/batch'].map(statusOf)).toEqual([200, 200, 503, 200, 503, 200]);
});

test("a dead worker's share comes back, and nobody else's", () => {
  const [dead, living] = twoWorkers();
  new BodyReservation(dead).growTo(MB / 2);
  new BodyReservation(living).growTo(MB / 4);
  new BodyReservation(living).growTo(2 * MB);
  dead.workerExited();
  expect(living.total('pooledBytes')).toBe(MB / 4);
  expect(living.isOversizeSlotFree).toBe(false);
  living.workerExited();
  expect(dead.isOversizeSlotFree).toBe(true);
});
