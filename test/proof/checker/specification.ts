import { inspect, isDeepStrictEqual } from 'node:util';
import { SPACES } from '../../../src/spaces/index.js';
import { DEFAULT_IDEMPOTENCY_TTL_MS } from '../../../src/store/bounds.js';
import { stateName } from '../../support/store-model.js';
import { withIncrementsOf } from './increments.js';
import { applyOne, instantsOf, isAlike, windowAfter } from './records.js';

export const EMPTY = { nowMs: -Infinity, records: {}, snapshots: {}, increments: {} };

/**
 * The states in which `call`, taking effect next, can leave the store. With `options.mayEvict`, an
 * entry or a snapshot may go at any time; it still may not come back.
 */
export function successors(state, call, options) {
  return KINDS[call.kind](state, call, options);
}

const evictable = (options) => (name) => options.mayEvict && name.startsWith('cache:');
const withRecords = (state, records) => ({ ...state, records: { ...state.records, ...records } });

const KINDS = {
  execute(state, call, options) {
    const name = stateName(call.operation);
    return instantsOf(state, [name], call, evictable(options)).flatMap((at) => {
      const applied = applyOne(at.records[name], call.operation, call.result, call);
      if (applied === undefined) return [];
      const done = SPACES.isRefusal(applied.result) ? [] : [call.operation];
      return [withIncrementsOf(done, withRecords(at, { [name]: applied.record }), options)];
    });
  },

  once(state, call, options) {
    const result = call.result && asTransactionResult(call.result);
    return KINDS.transact(state, { ...call, operations: [call.operation], result }, options);
  },

  transact(state, call, options) {
    const { operations, idempotencyKey, result } = call;
    const recordName = idempotencyKey && `idempotency:${idempotencyKey}:${operations[0].key}`;
    const request =
      recordName && `${call.kind} ${inspect(operations, { sorted: true, depth: null })}`;
    return instantsOf(state, [recordName], call, () => false).flatMap((checked) => {
      const record = checked.records[recordName];
      if (record !== undefined) return isRepeat(record, request, result) ? [checked] : [];
      if (result?.replayed || result?.outcome === 'idempotency_mismatch') return [];

      const names = operations.map(stateName);
      return instantsOf(checked, names, call, evictable(options)).flatMap((at) => {
        const applied = applyAll(at, call);
        if (applied === undefined) return [];
        if (!applied.results) return [applied.state];
        const committed = withIncrementsOf(operations, applied.state, options);
        if (!recordName) return [committed];
        const window = windowAfter(call, options.idempotencyTtlMs ?? DEFAULT_IDEMPOTENCY_TTL_MS);
        const results = result?.results ?? applied.results;
        const written = { request, results, isExact: result !== undefined, window };
        return [withRecords(committed, { [recordName]: written })];
      });
    });
  },

  /** All its reads are checked here, so that a wrong place for it is given up at once. */
  snapshot(state, call, options) {
    if (call.result?.outcome !== 'snapshot') return [];
    const { startMs, endMs, ttlMs } = call;
    const snapshots = { ...state.snapshots, [call.result.id]: { startMs, endMs, ttlMs } };
    const names = Object.keys(state.records).filter((name) => !name.startsWith('idempotency:'));
    const explains = ({ records }) =>
      call.reads.every((read) => SNAPSHOT_READS[read.kind](records, read, call, options));
    return instantsOf(state, names, call, () => false)
      .filter(explains)
      .map((at) => ({ ...at, snapshots }));
  },

  release(state, call, options) {
    if (!['done', 'snapshot_gone', undefined].includes(call.result?.outcome)) return [];
    return usingSnapshot(state, call, options).map((at) => closed(at, call.snapshot));
  },

  readAt: usingSnapshot,
  listAt: usingSnapshot,

  /** All that publication has, or has yet to collect. It needs `options.sumsIncrements`. */
  increments: (state, { result }) =>
    isDeepStrictEqual(state.increments, result.increments) ? [state] : [],
};

/** The calls that got an answer from the snapshot with this id. */
export function readsOf(id, calls) {
  return calls.filter(
    ({ kind, snapshot, result }) =>
      kind in SNAPSHOT_READS && snapshot === id && result && result.outcome !== 'snapshot_gone',
  );
}

const SNAPSHOT_READS = {
  readAt(records, { operation, result }, taking, options) {
    const name = stateName(operation);
    if (evictable(options)(name) && result.outcome === 'absent') return true;
    return applyOne(records[name], operation, result, taking) !== undefined;
  },

  /** All the counters, in one page. */
  listAt(records, { result: { items } }, taking) {
    const names = Object.keys(records).filter(
      (name) => name.startsWith('counter:') && records[name],
    );
    const isListed = (name) => {
      const item = items.find(({ key }) => name === `counter:${key}`);
      const listed = { outcome: 'counter', ...item };
      return item && applyOne(records[name], { op: 'counter.get' }, listed, taking);
    };
    return items.length === names.length && names.every(isListed);
  },
};

function asTransactionResult({ result, replayed }) {
  if (['counter', 'limit', 'configured', 'done'].includes(result.outcome))
    return { outcome: 'committed', results: [result], replayed };
  if (result.outcome === 'idempotency_mismatch') return result;
  return { outcome: 'aborted', index: 0, cause: result, replayed };
}

function isRepeat(record, request, result) {
  if (result === undefined) return true;
  if (record.request !== request) return result.outcome === 'idempotency_mismatch';
  const isFirstResult = (first, index) =>
    isAlike(first, result.results[index]) &&
    (!record.isExact ||
      ['ttlMs', 'standings'].every((field) =>
        isDeepStrictEqual(first[field], result.results[index][field]),
      ));
  return (
    result.outcome === 'committed' &&
    result.replayed &&
    result.results.length === record.results.length &&
    record.results.every(isFirstResult)
  );
}

const hasWait = ({ outcome, ttlMs }) =>
  outcome === 'rate_limited' || (outcome === 'out_of_bounds' && ttlMs !== null);

/** Nothing if the call's result is impossible, and no `results` if it aborts. */
function applyAll(state, call) {
  const { operations, result } = call;
  if (result?.results && result.results.length !== operations.length) return undefined;
  const records = { ...state.records };
  const results = [];
  let isWaiting = false;
  for (const [index, operation] of operations.entries()) {
    const name = stateName(operation);
    const actual = result?.index === index ? result.cause : result?.results?.[index];
    // A refusal with a wait gives way to a later one with a longer wait. A refused take is
    // charged meanwhile, as one that passes is.
    const mayGiveWay = index < result?.index && hasWait(result.cause);
    const isForced = mayGiveWay && operation.op === 'limit.take';
    const asRun = isForced ? { ...operation, force: true } : operation;
    const applied = applyOne(records[name], asRun, actual, call);
    if (applied === undefined) return undefined;
    isWaiting ||= hasWait(applied.result);
    if (mayGiveWay && isWaiting && SPACES.isRefusal(applied.result)) continue;
    const foundNothing = call.kind === 'once' && applied.result.outcome === 'absent';
    if (SPACES.isRefusal(applied.result) || foundNothing) {
      return result === undefined || result.index === index ? { state } : undefined;
    }
    records[name] = applied.record;
    results.push(applied.result);
  }
  return result?.outcome === 'aborted' ? undefined : { state: { ...state, records }, results };
}

function usingSnapshot(state, call, options) {
  const snapshot = state.snapshots[call.snapshot];
  if (call.result === undefined) return [state];
  if (call.result.outcome === 'snapshot_gone') {
    const mayBeGone =
      !snapshot || options.mayEvict || call.endMs >= snapshot.startMs + snapshot.ttlMs;
    return mayBeGone ? [closed(state, call.snapshot)] : [];
  }
  const mayBeOpen = snapshot && call.startMs < snapshot.endMs + snapshot.ttlMs;
  return mayBeOpen ? [state] : [];
}

function closed(state, id) {
  const snapshots = { ...state.snapshots };
  delete snapshots[id];
  return { ...state, snapshots };
}
