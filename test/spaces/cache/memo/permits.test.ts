import { expect, test } from 'vitest';
import { PermitTable } from '../../../../src/spaces/cache/memo/permit-table.js';
import { Permits } from '../../../../src/spaces/cache/memo/permits.js';

const MINUTE_MS = 60_000;

function twoWorkers(permits, queue) {
  const table = new PermitTable(PermitTable.allocate(2, permits));
  return { table, a: new Permits(table, 0, queue), b: new Permits(table, 1, queue) };
}

test('turns come in order of arrival, whichever worker asks', async () => {
  const { a, b } = twoWorkers(1, 10);
  const first = await a.acquire(MINUTE_MS);
  const order = [];
  const rest = [a, b, a, a, b].map(async (permits, index) => {
    const turn = await permits.acquire(MINUTE_MS);
    order.push(index);
    turn.release();
  });
  first.release();
  await Promise.all(rest);
  expect(order).toEqual([0, 1, 2, 3, 4]);
});

test('the queue is bounded over all workers, in length and in time', async () => {
  const { table, a, b } = twoWorkers(1, 1);
  await a.acquire(MINUTE_MS);
  const queued = a.acquire(1);
  expect(await b.acquire(MINUTE_MS)).toBe('queue_full');
  expect(await queued).toBe('timed_out');
  const last = b.acquire(MINUTE_MS);
  b.close();
  expect(await last).toBe('stopping');
  expect([table.running(), table.queued()]).toEqual([1, 0]);
});

test('a stalled worker holds up one permit, and a dead one none', async () => {
  const { table, b } = twoWorkers(3, 10);
  table.take(0, table.nextSequence());
  table.publishQueue(0, 5, table.nextSequence());
  await b.acquire(MINUTE_MS);
  const queued = [b.acquire(MINUTE_MS), b.acquire(MINUTE_MS)];
  expect([table.running(), table.queued()]).toEqual([2, 7]);
  table.reclaim(0);
  await Promise.all(queued);
  expect([table.running(), table.queued()]).toEqual([3, 0]);
});
