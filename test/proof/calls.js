import { IndexState } from '../../dist/trie/ordered/key-index.js';
import { runAtomically, runOnce } from '../support/runs.js';
// The calls that programs are made of, and how a thread makes them on the embedded store.

export const KEYS = ['a', 'b', 'c'];

export const execute = (op, key, fields) => ({
  kind: 'execute',
  operation: { op, key, ...fields },
});

const rule = (owner, kind, perMs, limit, rest) => {
  return { name: 'default', owner, kind, perMs, limit, burst: limit, ...rest };
};
const DAY = { calendar: { unit: 'day', tz: 'UTC', startDay: 1 } };

/** Buckets and windows come to rest during a run, and a token takes no whole number of milliseconds. */
export const RULE_SETS = [
  { policy: '', rules: [rule('', 'bucket', 20, 3)] },
  { policy: '', rules: [rule('', 'window', 12, 2)] },
  { policy: '', rules: [rule('', 'day', 0, 4, DAY)] },
  { policy: 'p', rules: [rule('p/b', 'bucket', 50, 3), rule('p/q', 'day', 0, 5, DAY)] },
].map((ruleSet) => ({ ...ruleSet, shadow: false }));

const ALL_RULES = { policy: '', rules: RULE_SETS.flatMap(({ rules }) => rules), shadow: false };

const holdRules = (slots, quota) => [
  rule('h/slots', 'concurrent', 0, slots, { name: 'slots' }),
  rule('h/quota', 'day', 0, quota, { name: 'quota', ...DAY }),
];

/** For programs with holds and plans. */
export const HOLD_POLICY = {
  policy: 'h',
  rules: holdRules(1, 8),
  plans: new Map([['pro', holdRules(2, 20)]]),
  shadow: false,
};

const peek = (key, ruleSet) => execute('limit.peek', key, { ruleSet, cost: 1, force: false });

/** Programs with holds use only the first key. */
export const PEEK_EVERYTHING = [
  ...KEYS.map((key) => peek(key, ALL_RULES)),
  peek(KEYS[0], HOLD_POLICY),
];

export const READ_EVERYTHING = KEYS.flatMap((key) => [
  execute('counter.get', key),
  execute('cache.get', key),
]);

/** Only for plans that are logged. */
export const CUT = { kind: 'cut' };
export const COLLECT = { kind: 'collect' };

/** A live listing of the counters, by the index if that is ready. */
export const LIST = { kind: 'list' };
export const TURN_OFF = { kind: 'index', action: 'turnOff' };
/** The merger's work. Only one thread of a store may do it. */
export const [BUILD_INDEX, MERGE, PURGE, FREE] = ['build', 'merge', 'purge', 'free'].map(
  (action) => ({ kind: 'index', action }),
);

const STEP_BYTES = 4096;
const INDEX_ACTIONS = {
  turnOff: (index) => index.turnOff(),
  build(index, merger) {
    if (index.state === IndexState.off) merger.begin();
    merger.step(STEP_BYTES, false);
  },
  merge: (_, merger) => merger.step(STEP_BYTES, true),
  purge(index, merger) {
    if (index.state === IndexState.ready && !merger.isMerging) merger.purge();
    merger.step(STEP_BYTES, false);
  },
  free: (index, merger) => index.state === IndexState.off && merger.free(),
};

const ALL_COUNTERS = { space: 'counters', prefix: '', limit: 100 };

/** Such a call is about the latest snapshot, whose id is filled in when the call is made. */
export const needsSnapshot = ({ kind }) => ['readAt', 'listAt', 'release'].includes(kind);

export function perform({ store, housekeeper }, call) {
  switch (call.kind) {
    case 'execute':
      return store.execute(call.operation);
    case 'once':
      return runOnce(store, call.operation, call.idempotencyKey);
    case 'transact':
      return runAtomically(store, call.operations, call.idempotencyKey);
    case 'snapshot':
      return store.takeSnapshot(call.ttlMs);
    case 'readAt':
      return store.readAt(call.operation, call.snapshot);
    case 'listAt':
      return store.list({ ...ALL_COUNTERS, snapshot: call.snapshot, prefersOrder: true });
    case 'list':
      return store.list({ ...ALL_COUNTERS, prefersOrder: true });
    case 'index': {
      const { logged, byName } = store.state;
      const { merger } = housekeeper.indexers[logged.indexOf(byName.counters)];
      INDEX_ACTIONS[call.action](byName.counters.index, merger);
      return { outcome: 'done' };
    }
    case 'release':
      return store.releaseSnapshot(call.snapshot);
    case 'sweep':
      for (const space of store.state.spaces) space.due.makeAllDue();
      // Any thread may sweep, but not merge.
      Object.create(housekeeper, { indexers: { value: [] } }).runSlice(Infinity);
      return { outcome: 'done' };
    case 'reclaim':
      store.state.heap.reclaim();
      return { outcome: 'done' };
  }
}
