import { performance } from 'node:perf_hooks';
import { setImmediate as nextTurn } from 'node:timers/promises';
import { expect, onTestFinished, test, vi } from 'vitest';
import { FlushQueue, MAX_HOLD_MS } from '../../../src/http/lane/flush-queue.js';

/** Accepts a connection in each of `accepts` turns, and gives the turn in which a reply left. */
async function turnOfFlush(queue, accepts, msPerTurn = 0) {
  let turn = 0;
  let flushedIn;
  const clock = vi.spyOn(performance, 'now').mockImplementation(() => turn * msPerTurn);
  onTestFinished(() => clock.mockRestore());
  queue.add({ flush: () => (flushedIn = turn) });
  for (; flushedIn === undefined; turn++) {
    if (turn < accepts) queue.noteAccept();
    await nextTurn();
  }
  return flushedIn;
}

test('replies leave at the end of the first turn that accepts no connection', async () => {
  const queue = new FlushQueue();
  expect(await turnOfFlush(queue, 0)).toBe(0);
  expect(await turnOfFlush(queue, 5)).toBe(5);
});

test('a flood of connections holds each round of replies only so long', async () => {
  const queue = new FlushQueue();
  expect(await turnOfFlush(queue, 100, MAX_HOLD_MS / 4)).toBe(4);
  expect(await turnOfFlush(queue, 100, MAX_HOLD_MS / 2)).toBe(2);
});

test('a connection that is read twice in a row has its replies at once, until another is read', async () => {
  const queue = new FlushQueue();
  const flushed = [];
  const [a, b] = ['a', 'b'].map((name) => ({ flush: () => flushed.push(name) }));
  const read = (writer) => {
    queue.beginRead(writer);
    queue.add(writer);
    queue.endRead();
    return flushed.splice(0);
  };
  const endTurn = () => nextTurn().then(() => flushed.splice(0));
  expect([read(a), await endTurn()]).toEqual([[], ['a']]);
  expect([read(a), await endTurn()]).toEqual([['a'], []]);
  // A reply that was not ready during the read.
  queue.add(a);
  expect(await endTurn()).toEqual(['a']);
  expect([read(b), read(a), await endTurn()]).toEqual([[], [], ['b', 'a']]);
});
