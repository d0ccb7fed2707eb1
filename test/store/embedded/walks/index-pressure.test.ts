import { createHash } from 'node:crypto';
import { afterEach, expect, test, vi } from 'vitest';
import { joinEmbeddedStore } from '../../../../src/spaces/embedded.js';
import { LogStatus } from '../../../../src/store/embedded/state/log/log-control.js';
import { IndexState } from '../../../../src/trie/ordered/key-index.js';
import { runAtomically } from '../../../support/runs.js';
import { MIB, open, times, usageKey } from './support.js';

afterEach(() => void vi.restoreAllMocks());

/** Such keys share little, so their index is large. */
const randomKey = (n) => createHash('sha256').update(String(n)).digest('hex');
const put = (store, key, bytes, fields = {}) =>
  store.execute({ op: 'cache.put', key, value: Buffer.alloc(bytes), ...fields }).outcome;
const addOn = (store, key) => store.execute({ op: 'counter.increment', key, by: 1n }).outcome;
const freeBytes = (store) => -store.state.budget.shortfallBytes(0);

const joinWorker = ({ host, clock, store }, id = 0) =>
  joinEmbeddedStore(host.handleFor(id), { now: clock.now, hasher: store.state.hasher });

/** A tenth of the heap is index. */
function openIndexed(options = {}) {
  const subject = open({ memoryBytes: MIB, ...options });
  times(1500, (n) => subject.add(randomKey(n)));
  const bytesWithoutIndex = freeBytes(subject.store);
  subject.build();
  const { index } = subject.store.state.byName.counters;
  expect(index.state).toBe(IndexState.ready);
  return { ...subject, index, bytesWithoutIndex };
}

/** Each sleep of a waiting writer runs `meanwhile`, and takes 100 ms that pass at once. */
function interceptWaits(meanwhile = () => {}) {
  let nowMs = 0;
  vi.spyOn(performance, 'now').mockImplementation(() => nowMs);
  return vi.spyOn(Atomics, 'wait').mockImplementation(() => {
    nowMs += 100;
    meanwhile();
    return 'timed-out';
  });
}

test('an index of random keys takes about their length', () => {
  const bytesPerKey = openIndexed().indexBytes() / 1500;
  expect(bytesPerKey / randomKey(0).length).toBeCloseTo(1, 1);
});

test("a worker's write that needs the index's room waits for the supervisor to free it", () => {
  const subject = openIndexed();
  interceptWaits(subject.settle);
  expect(put(joinWorker(subject), 'large', subject.bytesWithoutIndex - 20_000)).toBe('stored');
  expect(subject.indexBytes()).toBe(0);
  subject.close();
});

test('a worker waits for a stalled supervisor once, and not with every write', () => {
  const subject = openIndexed();
  const worker = joinWorker(subject);
  const waits = interceptWaits();
  const write = () => put(worker, 'large', subject.bytesWithoutIndex - 20_000);
  expect(write()).toBe('busy');
  waits.mockClear();
  expect(write()).toBe('busy');
  expect(waits).not.toHaveBeenCalled();
  subject.settle();
  expect(write()).toBe('stored');
});

test('nobody waits for a page that a killed writer took with it', () => {
  const { store, add } = openIndexed();
  // All that is left of a thread that died between storing a page and handing it over.
  store.state.indexAccount.allocate(2000, 4);
  const waits = interceptWaits();
  let outcome = 'counter';
  for (let n = 0; outcome === 'counter'; n++) outcome = add(usageKey(n));
  expect(outcome).toBe('out_of_memory');
  expect(waits).not.toHaveBeenCalled();
});

test('the index gives way to a conditional put, which needs room for both values', () => {
  const { store, bytesWithoutIndex, index, close } = openIndexed();
  const bytes = Math.floor(bytesWithoutIndex / 2) - 20_000;
  put(store, 'large', bytes);
  expect(index.state).toBe(IndexState.ready);
  expect(put(store, 'large', bytes, { ifMatch: '*' })).toBe('stored');
  close();
});

test.each([
  ['counters', (key) => ({ op: 'counter.increment', key: key.padEnd(500), by: 1n })],
  ['entries', (key) => ({ op: 'cache.put', key, value: Buffer.alloc(480) })],
])('the index gives way to an atomic batch of %s', (_, operationOn) => {
  const { store, bytesWithoutIndex, indexBytes, close } = openIndexed();
  const keptBytes = bytesWithoutIndex - indexBytes() - 40_000;
  for (let n = 0; bytesWithoutIndex - indexBytes() - freeBytes(store) < keptBytes; n++)
    addOn(store, usageKey(n));
  const operations = times(100, (n) => operationOn(`batch:${n}`));
  expect(runAtomically(store, operations).outcome).toBe('committed');
  expect(indexBytes()).toBe(0);
  close();
});

test('a write that could not fit without the index either leaves it alone', () => {
  const { store, bytesWithoutIndex, index } = openIndexed();
  expect(put(store, 'large', bytesWithoutIndex + 1000)).toBe('out_of_memory');
  const bytes = Math.floor(bytesWithoutIndex / 2) + 1000;
  put(store, 'large', bytes);
  expect(put(store, 'large', bytes, { ifMatch: '*' })).toBe('out_of_memory');
  expect(index.state).toBe(IndexState.ready);
});

test('the index gives way in a heap that has room by its count, but no hole', () => {
  const { store } = openIndexed();
  const { heap } = store.state;
  heap.reclaim();
  expect(() => times(MIB, () => heap.allocate(16, 16))).toThrow('no room');
  expect(put(store, 'large', 20_000)).toBe('stored');
});

test('merging beside a stalled thread leaves the reserve to the writers', () => {
  const subject = openIndexed();
  const { store, host, settle, index, list, add } = subject;
  times(2000, (n) => put(store, `entry:${n}`, 500));
  settle();
  const { heap } = joinWorker(subject).state;
  const { merger } =
    host.housekeeper.indexers[store.state.logged.indexOf(store.state.byName.counters)];
  interceptWaits();
  heap.pin();
  merger.purge();
  settle();
  expect(times(100, (n) => add(randomKey(n)))).toEqual(Array(100).fill('counter'));
  expect(index.state).toBe(IndexState.ready);
  heap.unpin();
  settle();
  expect(merger.isMerging).toBe(false);
  expect(list({ from: '0' }).keys).toHaveLength(1500);
});

test('on a full disk the indexer evicts nothing, and builds once there is room', () => {
  const { store, build, settle, list } = open({
    memoryBytes: MIB,
    log: { mode: 'sync', hasSinks: false },
  });
  const { log } = store.state;
  log.isLoading = true;
  times(2000, (n) => put(store, `entry:${n}`, 500));
  log.isLoading = false;
  const listed = () => list({ space: 'cache', prefix: 'entry:' });
  const { entries } = store.stats();
  log.control.status.set(LogStatus.diskFull);
  build('cache');
  expect([listed().keys.length, listed().isInOrder]).toEqual([entries, false]);
  log.control.status.set(LogStatus.ok);
  log.control.roomWords.set(2 ** 30);
  settle();
  expect([listed().keys.length, listed().isInOrder]).toEqual([store.stats().entries, true]);
});

test('under --max-entries the index stays small, and takes no place of an entry', () => {
  const { store, build, settle, list, indexBytes, close } = open({ maxEntries: 100 });
  build('cache');
  for (let n = 0; n < 10_000; n++) {
    put(store, randomKey(n), 1);
    if (n % 500 === 0) settle();
  }
  settle();
  expect(indexBytes()).toBeLessThan(1000 * 64);
  const { keys, isInOrder } = list({ space: 'cache', from: '0' });
  expect([keys.length, isInOrder]).toEqual([100, true]);
  close();
});

test.each([2 ** 31 - 2 ** 14, -(2 ** 14)])('the count of pages wraps from %i', (start) => {
  const { store, add, build, settle, list, close } = open({ noteWords: 2 });
  for (const { words, headAt, tailAt } of store.state.byName.counters.index.newKeys)
    words[headAt] = words[tailAt] = start;
  build();
  const keys = times(12, usageKey);
  for (const [n, key] of keys.entries()) {
    add(key);
    if (n % 7 === 6) settle();
    expect(list({ prefix: 'u' })).toMatchObject({ keys: keys.slice(0, n + 1), isInOrder: true });
  }
  close();
});

test('a writer with too many pages waiting gives the index up, and goes on', () => {
  const { store, add, build, clock, list, close } = open({ noteWords: 2 });
  build();
  const keys = times(4200, usageKey);
  expect(new Set(keys.map(add))).toEqual(new Set(['counter']));
  expect(store.state.byName.counters.index.state).toBe(IndexState.off);
  times(2, () => clock.advance(2000));
  expect(list({ prefix: 'u' })).toMatchObject({ keys, isInOrder: true });
  close();
});

test('the keys of 128 workers are listed before and after their pages are merged', () => {
  const subject = open({ workers: 128, noteWords: 20 });
  const { build, settle, list, close } = subject;
  build();
  const workers = times(128, (id) => joinWorker(subject, id));
  const keys = times(128 * 9, usageKey);
  keys.forEach((key, n) => addOn(workers[n % 128], key));
  expect(list({ prefix: 'u' })).toMatchObject({ keys, isInOrder: true });
  settle();
  expect(list({ prefix: 'u' })).toMatchObject({ keys, isInOrder: true });
  close();
});
