// One thread of a race. It plays `job` for `rounds` rounds and posts what each round returned.
import { equal, ok } from 'node:assert/strict';
import { parentPort, workerData } from 'node:worker_threads';
import { HeapFull } from '../../../dist/memory/heap.js';
import { counterValue } from '../../../dist/spaces/counters/embedded/counter-record.js';
import { createCounter } from '../../../dist/spaces/counters/embedded/counter-record.js';
import { joinEmbeddedStore } from '../../../dist/spaces/embedded.js';
import { Key } from '../../../dist/trie/key.js';
import { Conflict, Transaction } from '../../../dist/trie/transaction.js';
import { HASHERS } from '../../support/hashers.js';
import { createRandom } from '../../support/random.js';

const { handle, hash, nowMs, job, rounds, seed, barrier, racers, progress } = workerData;
const store = joinEmbeddedStore(handle, { hasher: HASHERS[hash], now: () => nowMs });
const { state } = store;
const { map } = state.byName.counters;
const random = createRandom(seed);
const key = new Key(state.hasher);
const ACCOUNTS = Array.from({ length: 6 }, (_, index) => `account${index}`);

const valueOf = (record) => (record === 0 ? 0n : counterValue(state.arena, record));

/** "Busy" changed nothing, and asks to be tried again. */
function execute(operation) {
  for (;;) {
    const result = store.execute(operation);
    if (result.outcome !== 'busy') return result;
  }
}

function transfer(priority) {
  const transaction = new Transaction(state, priority, 1);
  try {
    for (const by of [5n, -2n, -3n]) {
      transaction.update(map, key.set(random.pick(ACCOUNTS)), (edit) => {
        edit.next = createCounter(edit, valueOf(edit.current) + by, Infinity);
      });
    }
    transaction.commit(key);
    return true;
  } catch (error) {
    if (error instanceof Conflict) return false;
    throw error;
  } finally {
    transaction.close(key);
  }
}

function checkSum() {
  const snapshot = state.snapshots.take(1000);
  const balanceOf = (name) =>
    state.heap.pinned(() => valueOf(map.recordAt(map.trie.find(key.set(name)), snapshot.stamp)));
  const sum = ACCOUNTS.reduce((total, name) => total + balanceOf(name), 0n);
  if (state.snapshots.release(snapshot)) equal(sum, 0n, 'A snapshot saw half a transfer');
}

const JOBS = {
  increment: () => Number(execute({ op: 'counter.increment', key: 'hot', by: 1n }).value),

  compareAndSwap() {
    for (let expect = 0n; ;) {
      const result = execute({ op: 'counter.set', key: 'hot', value: expect + 1n, expect });
      if (result.outcome === 'counter') return Number(result.value);
      expect = result.value;
    }
  },

  /** A value is its own description, repeated, so a torn or recycled one shows. */
  overwrite() {
    const name = `entry${random.below(4)}`;
    const valueFor = (length) => Buffer.alloc(length, `${name}:${length};`);
    if (random.oneIn(2)) {
      const { outcome, value } = execute({ op: 'cache.get', key: name });
      if (outcome !== 'absent') ok(value.equals(valueFor(value.length)), 'A read was torn');
    } else if (random.oneIn(4)) {
      execute({ op: random.pick(['cache.delete', 'cache.touch']), key: name });
    } else {
      execute({ op: 'cache.put', key: name, value: valueFor(random.below(3000)) });
    }
  },

  /** Returns what it added less what it took out. So few keys keep nodes coming and going. */
  churn() {
    const name = `key${random.below(5)}`;
    if (random.oneIn(2)) return -Number(execute({ op: 'counter.delete', key: name }).value ?? 0n);
    equal(execute({ op: 'counter.increment', key: name, by: 1n }).outcome, 'counter');
    return 1;
  },

  /** Every thread empties every thread's bags. */
  reclaim() {
    for (let count = 0; count < 8; count++) JOBS.increment();
    state.heap.reclaim();
  },

  transfer(round) {
    if (random.oneIn(4)) return checkSum();
    for (let isDone = false; !isDone;) {
      try {
        isDone = state.heap.pinned(() => transfer(round * handle.threads + handle.thread));
      } catch (error) {
        if (!(error instanceof HeapFull)) throw error;
        state.heap.reclaim();
      }
    }
  },

  everything(round) {
    JOBS.increment();
    Atomics.add(progress, handle.thread, 1);
    JOBS.overwrite();
    JOBS.churn();
    JOBS.transfer(round);
  },
};

Atomics.add(barrier, 0, 1);
Atomics.notify(barrier, 0);
for (let arrived; (arrived = Atomics.load(barrier, 0)) < racers;) Atomics.wait(barrier, 0, arrived);

const results = [];
for (let round = 0; round < rounds; round++) results.push(JOBS[job](round));
parentPort.postMessage(results);
