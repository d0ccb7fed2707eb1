/**
 * The model: every state that the store has been in, and how many of them must survive a crash. A
 * state maps `space/key` to the item's text and to the time at which the item ends.
 */
import assert from 'node:assert/strict';
import { crc32 } from 'node:zlib';

/** Each run's increments are multiples of its own unit, so that a sink's totals split by run. */
const BITS_PER_RUN = 12;
export const MAX_RUNS = 5;
const ASYNC_LOSS_MS = 1000;

const isEntry = (name) => name.startsWith('cache/');

export function stateOf(store) {
  const state = new Map();
  for (const space of ['counters', 'idempotency', 'cache']) {
    for (let cursor; cursor !== null;) {
      const page = store.dump({ space, prefix: '', limit: 1000, cursor });
      for (const { key, value, text, etag, contentType, expiresAtMs, staleMs } of page.items) {
        const content = etag ? [etag, contentType, crc32(value)] : (text ?? value);
        const endMs = (expiresAtMs ?? Infinity) + (staleMs ?? 0);
        state.set(`${space}/${key}`, { text: `${content} until ${expiresAtMs}`, endMs });
      }
      cursor = page.cursor;
    }
  }
  return state;
}

export function textAt(state, name, nowMs = Date.now()) {
  const item = state.get(name);
  return item?.endMs > nowMs ? item.text : undefined;
}

/** The names that differ now. With `mayEvict`, `after` may lack entries. */
export function differences(before, after, mayEvict = false) {
  const isEvicted = (name) => mayEvict && isEntry(name) && !after.has(name);
  return [...new Set([...before.keys(), ...after.keys()])].filter(
    (name) => textAt(before, name) !== textAt(after, name) && !isEvicted(name),
  );
}

export class History {
  wasLogDamaged = false;
  /** `increments` are those that led to the state, as `[key, by]`. */
  #instants = [{ state: new Map(), increments: [], atMs: 0, mayHave: [] }];
  /** Indexes of the earliest instants that recovery may give: with the log, and from the save alone. */
  #durable = 0;
  #saved = 0;
  /** Each has the index of its `first` instant, and of those at which it may have ended (`ends`). */
  #runs = [];

  get latest() {
    return this.#instants.length - 1;
  }

  get state() {
    return this.#instants[this.latest].state;
  }

  get runCount() {
    return this.#runs.length;
  }

  /** Gives the unit of the run's increments. */
  beginRun() {
    this.#runs.push({ first: this.latest, ends: undefined, isExact: true });
    return 1n << BigInt(BITS_PER_RUN * (this.#runs.length - 1));
  }

  record(state, increments = []) {
    const mayHave = this.#instants[this.latest].mayHave.filter((name) => !state.has(name));
    this.#instants.push({ state, increments, atMs: Date.now(), mayHave });
  }

  /** These entries were evicted with no frame to say so, and may come back until they are deleted. */
  noteUnlogged(names) {
    const instant = this.#instants[this.latest];
    instant.mayHave = [...instant.mayHave, ...names.filter(isEntry)];
  }

  noteDeleted(names) {
    const instant = this.#instants[this.latest];
    instant.mayHave = instant.mayHave.filter((name) => !names.includes(name));
  }

  /** An eviction also takes its entry out of the cut that is being read, which is of instant `index`. */
  noteEvictionDuringCut(index) {
    const instant = this.#instants[index];
    const names = differences(instant.state, this.state).filter(isEntry);
    instant.mayLack = [...(instant.mayLack ?? []), ...names];
  }

  markDurable(index) {
    this.#durable = Math.max(this.#durable, index);
  }

  markSaved(index) {
    this.#saved = index;
    this.markDurable(index);
  }

  /** A reply in `sync` has shown this name as it was at that instant. */
  markSeen(index, name) {
    const { state, atMs } = this.#instants[index];
    const isSame = (other) => textAt(other.state, name, atMs) === textAt(state, name, atMs);
    while (index > this.#durable && isSame(this.#instants[index - 1])) index--;
    this.markDurable(index);
  }

  /** A write in `async` was acknowledged, so those more than a second before it are safe. */
  markRecent(index) {
    const safeMs = this.#instants[index].atMs - ASYNC_LOSS_MS;
    this.markDurable(this.#instants.findLastIndex(({ atMs }) => atMs < safeMs));
  }

  /** `periodic` publishes exactly once only through a clean stop. */
  excuseRun() {
    this.#runs.at(-1).isExact = false;
  }

  /** The log is damaged. Only the save is safe, and what was published may be lost or repeated. */
  excuseLog() {
    this.wasLogDamaged = true;
    this.#durable = this.#saved;
    for (const run of this.#runs) run.isExact = false;
  }

  /** Gives how many instants were lost. With `isUnsaved`, what loading evicted is still on the disk. */
  checkRecovered(state, mayEvict, isUnsaved) {
    const matches = this.#matching(state, mayEvict);
    const ends = matches.filter((index) => index >= this.#durable);
    if (ends.length === 0) {
      const fault = matches.length > 0 ? 'lost what was durable' : 'gave the state of no instant';
      const names = differences(this.#instants[this.#durable].state, state, mayEvict);
      assert.fail(`recovery ${fault}; since instant ${this.#durable} these differ: ${names}`);
    }
    const lostCount = this.latest - ends.at(-1);
    if (this.#runs.length > 0) this.#runs.at(-1).ends ??= ends;
    this.record(state);
    for (const { state: older, mayHave } of isUnsaved ? ends.map((end) => this.#instants[end]) : [])
      this.noteUnlogged([...older.keys(), ...mayHave].filter((name) => !state.has(name)));
    this.markDurable(isUnsaved ? ends[0] : this.latest);
    return lostCount;
  }

  checkCopy(state) {
    const isSound = this.#matching(state, false).some((index) => index >= this.#saved);
    assert(isSound, 'a copy of the save is of no instant since the last checkpoint began');
  }

  /** Call once all is delivered. Instants can look alike, so any end that recovery matched will do. */
  checkPublished(totals) {
    const left = new Map(totals);
    for (const [number, { first, ends, isExact }] of this.#runs.entries()) {
      const shift = BigInt(BITS_PER_RUN * number);
      const published = [...left].map(([key, total]) => {
        const share = BigInt.asIntN(BITS_PER_RUN, total >> shift) << shift;
        left.set(key, total - share);
        return [key, share];
      });
      if (!isExact) continue;
      const kept = ends.map((end) =>
        describeSums(this.#instants.slice(first + 1, end + 1).flatMap((each) => each.increments)),
      );
      const got = describeSums(published);
      assert(kept.includes(got), `a sink got {${got}} of run ${number}, which kept {${kept[0]}}`);
    }
    assert.equal(describeSums(left), '', 'a sink got increments of no run');
  }

  #matching(state, mayEvict) {
    const isMatch = (instant) =>
      differences(instant.state, state, mayEvict).every((name) =>
        (state.has(name) ? instant.mayHave : instant.mayLack)?.includes(name),
      );
    return [...this.#instants.keys()].filter((index) => isMatch(this.#instants[index]));
  }
}

function describeSums(increments) {
  const sums = new Map();
  for (const [key, by] of increments) sums.set(key, (sums.get(key) ?? 0n) + by);
  const nonZero = [...sums].filter(([, sum]) => sum !== 0n);
  return String(nonZero.map(([key, sum]) => `${key}: ${sum}`).sort());
}
