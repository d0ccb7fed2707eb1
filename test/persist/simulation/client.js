import assert from 'node:assert/strict';
import { differences, stateOf, textAt } from './history.js';

const nameOf = ({ op, key }) => `${op.startsWith('counter') ? 'counters' : 'cache'}/${key}`;
const incrementsOf = (operations) =>
  operations.filter(({ op }) => op === 'counter.increment').map(({ key, by }) => [key, by]);

/** Runs requests as a worker does, holds their replies for the log, and tells the history of both. */
export class Client {
  #world;
  #service;
  #mishaps;
  #held = [];
  #request;
  /** The last cut that a request met while it was open, and the instant that it is of. */
  #openCut;

  constructor(world, service, mishaps) {
    this.#world = world;
    this.#service = service;
    this.#mishaps = mishaps;
  }

  get isInRequest() {
    return this.#request !== undefined;
  }

  get isWaiting() {
    return this.#held.length > 0;
  }

  send(request) {
    const { history, count } = this.#world;
    const { workerStore: store } = this.#service;
    const before = { state: history.state, evictions: store.stats().totals.evictions };
    const cutInstant = this.#instantOfOpenCut();
    const mark = store.durability?.mark();
    this.#request = request;
    const result = request.run(store);
    const cut = store.durability?.cutSince(mark);
    const isApplied = result.outcome === 'committed' && !result.replayed;
    const increments = isApplied ? incrementsOf(request.operations) : [];
    this.recordInstant(increments);
    this.#request = undefined;

    const evictions = store.stats().totals.evictions - before.evictions;
    const changed = differences(before.state, history.state, evictions > 0);
    if (evictions > 0 && cutInstant !== undefined) history.noteEvictionDuringCut(cutInstant);
    const [{ op } = {}] = request.operations ?? [];
    if (op === 'lease.acquire' && store.durability?.health().isDiskFull && evictions > 0) {
      history.noteUnlogged(differences(before.state, history.state));
      count('evictions for a lease on a full disk');
    }
    if (isApplied)
      history.noteDeleted(request.operations.filter(({ op }) => op === 'cache.delete').map(nameOf));
    count('requests');
    count('evictions', evictions);
    if (result.replayed) count('replays');
    if (result.outcome === 'disk_full') count('refusals for a full disk');
    if (result.outcome === 'disk_full' && store.durability)
      assert(this.#mishaps.hasFaulted, 'a volume of the documented size is full');
    if (request.operations && !isApplied)
      assert.equal(String(changed), '', `a request changed keys, and was ${result.outcome}`);
    const record = recordNameOf(this.#world.build, request);
    if (isApplied) assert(!textAt(before.state, record), 'a retry was applied again');

    const hasWritten = changed.length + increments.length > 0;
    const shown = result.replayed ? [record] : shownBy(request, result);
    this.#held.push({ cut, index: history.latest, hasWritten, shown });
    if (cut !== undefined) store.durability.whenDurable(cut, () => this.sendReplies());
    this.sendReplies();
    return result;
  }

  /** Also in the middle of a request, before the log's thread gets a turn. */
  recordInstant(increments = []) {
    const { history } = this.#world;
    const state = stateOf(this.#service.host.store);
    const done = (this.#request.increments ?? []).filter((operation) => {
      const text = textAt(state, nameOf(operation));
      return text !== undefined && text !== textAt(history.state, nameOf(operation));
    });
    history.record(state, [...increments, ...incrementsOf(done)]);
  }

  /** A worker may do this at any moment, so call it at every step. */
  sendReplies() {
    const { history, count } = this.#world;
    const { mode, workerStore } = this.#service;
    const isReady = ({ cut }) => cut === undefined || workerStore.durability.isDurable(cut);
    for (const reply of this.#held.filter(isReady)) {
      if (this.#mishaps.hasCrashed) return;
      const { index, hasWritten, shown } = reply;
      this.#held.splice(this.#held.indexOf(reply), 1);
      count('replies');
      if (mode === 'async' && hasWritten) history.markRecent(index);
      if (mode === 'sync' && hasWritten) history.markDurable(index);
      if (mode === 'sync') for (const name of shown) history.markSeen(index, name);
      this.#mishaps.at('reply');
    }
  }

  #instantOfOpenCut() {
    const { snapshots, log } = this.#service.workerStore.state;
    if (!snapshots.isCutOpen()) return undefined;
    const cut = log.control.begunCut.get();
    if (this.#openCut?.cut !== cut) this.#openCut = { cut, instant: this.#world.history.latest };
    return this.#openCut.instant;
  }
}

export function recordNameOf({ idempotencyRecordKey }, { idempotencyKey, operations }) {
  return idempotencyKey && `idempotency/${idempotencyRecordKey(idempotencyKey, operations[0].key)}`;
}

function shownBy({ operations }, { outcome, index }) {
  if (outcome === 'committed') return operations.map(nameOf);
  return outcome === 'aborted' ? [nameOf(operations[index])] : [];
}
