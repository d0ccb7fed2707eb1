import { describe, expect, onTestFinished, test, vi } from 'vitest';
import { NONE } from '../../src/memory/arena.js';
import { MAX_SNAPSHOTS } from '../../src/trie/snapshots.js';
import { Conflict, Transaction } from '../../src/trie/transaction.js';
import { SETTINGS } from '../support/hashers.js';
import { seeded } from '../support/seeded.js';
import { NAMES, openMaps } from './fixture.js';

const randomValue = (random) => (random.oneIn(3) ? undefined : random.below(1000));

function transact({ context, heap, map, key }, priority, body) {
  heap.pinned(() => {
    const transaction = new Transaction(context, priority, 0);
    try {
      body(transaction, (name, decide) => transaction.update(map, key(name), decide));
    } finally {
      transaction.close(key(''));
    }
  });
}

/** A transaction that commits, rolls back, or is aborted by `other`, which reads along. */
function transactAtRandom([view, other], model, random, meanwhile) {
  const names = Array.from({ length: 3 }, () => random.pick(NAMES));
  const draft = new Map(model);
  transact(view, 0, (transaction, update) => {
    let name;
    for (let count = 0; count < 5; count++) {
      name = random.pick(names);
      const isRead = random.oneIn(3);
      const value = isRead ? draft.get(name) : randomValue(random);
      expect(update(name, isRead ? view.read : view.swapIn(value))).toBe(draft.get(name));
      draft.set(name, value);
      expect(other.get(name)).toBe(model.get(name));
      meanwhile(other);
    }
    if (random.oneIn(4)) return transaction.rollBack(0);
    if (random.oneIn(3)) {
      expect(other.set(name, -1)).toBe(model.get(name));
      model.set(name, -1);
      return expect(() => transaction.commit(view.key(''))).toThrow(Conflict);
    }
    transaction.commit(view.key(''));
    for (const written of names) model.set(written, draft.get(written));
    meanwhile(other);
  });
}

describe.each(SETTINGS)('with a $hash hash and a $heap heap', (setting) => {
  test(
    'writes, transactions and snapshots agree with copies of a Map',
    seeded((random) => {
      const views = openMaps(setting);
      const [first] = views;
      // Start just short of where stamps wrap, or where their counter does.
      first.heap.words[first.snapshots.counter] = random.pick([2 ** 30, 2 ** 31, 0]) - 100;
      const model = new Map();
      const open = [];
      const useSnapshots = (view) => {
        if (random.oneIn(10)) open.push([view.snapshots.take(1000), new Map(model)]);
        if (open.length === 0) return;
        const index = random.below(open.length);
        const [snapshot, copy] = open[index];
        const name = random.pick(NAMES);
        expect(view.getAt(name, snapshot)).toBe(copy.get(name));
        if (open.length < 8 && !random.oneIn(20)) return;
        expect(view.snapshots.release(snapshot)).toBe(true);
        open.splice(index, 1);
      };
      const compact = ({ heap, map, key }, name) => heap.pinned(() => map.compact(key(name)));

      for (let count = 0; count < 1000; count++) {
        const [view, other] = random.oneIn(2) ? views : views.toReversed();
        const [name, value] = [random.pick(NAMES), randomValue(random)];
        expect(view.set(name, value)).toBe(model.get(name));
        model.set(name, value);
        useSnapshots(other);
        if (random.oneIn(3)) compact(other, random.pick(NAMES));
        if (random.oneIn(5)) transactAtRandom([view, other], model, random, useSnapshots);
      }
      first.expectSound();

      for (const [snapshot] of open) first.snapshots.release(snapshot);
      for (const name of NAMES) expect(compact(first, name)).toBe(true);
      for (const name of NAMES) expect(first.set(name, undefined)).toBe(model.get(name));
      expect(first.map.blocks()).toEqual([]);
      first.expectSound();
    }),
  );
});

test('one key serves as many snapshots as can be open, until they expire', () => {
  const [view] = openMaps();
  const taken = Array.from({ length: MAX_SNAPSHOTS }, (_, value) => {
    view.set('a', value);
    return view.snapshots.take(10);
  });
  view.set('a', -1);
  view.set('a', -2);
  expect(view.snapshots.take(10)).toBeUndefined();
  expect(taken.map((snapshot) => view.getAt('a', snapshot))).toEqual([...taken.keys()]);
  view.expectSound();

  view.clock.nowMs = 10;
  expect(view.snapshots.find(taken[0].id)).toBeUndefined();
  view.snapshots.releaseExpired();
  expect(view.heap.pinned(() => view.map.compact(view.key('a')))).toBe(true);
  expect(view.map.blocks()).toHaveLength(1);
  view.expectSound();
});

test('a purge takes every version of a key', () => {
  const [{ heap, map, key, set, snapshots, expectSound }] = openMaps();
  set('a', 1);
  snapshots.take(10);
  set('a', 2);
  const purge = (may) => heap.pinned(() => map.purge(key('a'), map.trie.find(key('a')), () => may));
  expect([purge(false), purge(true)]).toEqual([false, true]);
  expect(map.blocks()).toEqual([]);
  expectSound();
});

test('a write is decided again if what it rests on expires before it commits', () => {
  const [view] = openMaps();
  view.set('a', 1);
  const decide = (edit) => {
    const value = edit.isBefore(10) ? 2 : 3;
    view.clock.nowMs = 10;
    return view.swapIn(value)(edit);
  };
  expect(view.heap.pinned(() => view.map.update(view.key('a'), decide))).toBe(1);
  expect(view.get('a')).toBe(3);
  view.expectSound();
});

test('a write whose thread died after proposing it is finished by the next reader', () => {
  const [dead, other] = openMaps();
  const snapshot = other.snapshots.take(10);
  dead.swapIn(1)(dead.map.edit.begin(dead.key('a'), NONE));
  dead.map.propose(NONE, dead.resolver.verdictOf(NONE), NONE);
  expect([other.getAt('a', snapshot), other.get('a')]).toEqual([undefined, 1]);
  other.expectSound();
});

test('of two threads that rule on one change, the first has the last word', () => {
  const [writer, reader] = openMaps();
  writer.set('a', 1);
  // The writer reads the time and stalls. Meanwhile the reader finds the change too late.
  writer.resolver.now = () => {
    writer.clock.nowMs = 10;
    expect(reader.get('a')).toBe(1);
    return 9;
  };
  const decide = (edit) => edit.isBefore(10) && writer.swapIn(2)(edit);
  expect(writer.heap.pinned(() => writer.map.update(writer.key('a'), decide))).toBe(false);
  expect(reader.get('a')).toBe(1);
  writer.expectSound();
});

test('a transaction wakes a writer that sleeps for it, and otherwise nobody', () => {
  const [holder, writer] = openMaps();
  const [wait, notify] = [vi.spyOn(Atomics, 'wait'), vi.spyOn(Atomics, 'notify')];
  onTestFinished(() => [wait, notify].forEach((spy) => spy.mockRestore()));
  transact(holder, 1, (transaction, update) => {
    update('a', holder.swapIn(1));
    transaction.commit(holder.key(''));
  });
  expect(notify).not.toHaveBeenCalled();

  transact(holder, 1, (transaction, update) => {
    update('a', holder.swapIn(2));
    wait.mockImplementationOnce(() => transaction.commit(holder.key('')));
    expect(writer.set('a', 3)).toBe(2);
  });
  const [[, verdictAt, , maxWaitMs]] = wait.mock.calls;
  expect(maxWaitMs).toBe(0);
  expect(notify.mock.calls.map(([, at]) => at)).toEqual([verdictAt]);
  holder.expectSound();
});

test('an older transaction aborts a younger one, all of it', () => {
  const [younger, older] = openMaps();
  transact(younger, 2, (transaction, update) => {
    update('a', younger.swapIn(1));
    update('b', younger.swapIn(1));
    transact(older, 1, (rival, updateAsRival) => {
      expect(updateAsRival('a', older.swapIn(2))).toBeUndefined();
      rival.commit(older.key(''));
    });
    expect(() => update('c', younger.read)).toThrow(Conflict);
  });
  expect([older.get('a'), older.get('b')]).toEqual([2, undefined]);
  older.expectSound();
});
