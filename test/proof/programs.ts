import { BUILD_INDEX, FREE, KEYS, LIST, MERGE, PURGE, RULE_SETS, TURN_OFF } from './calls.js';

/** What a program draws its calls from. A kind that is named twice comes twice as often. */
export const MIXES = {
  everything: [
    ...['counter', 'counter', 'entry', 'entry', 'transact', 'transact', 'once'],
    ...['snapshot', 'snapshot', 'sweep', 'reclaim'],
  ],
  counters: ['counter', 'counter', 'counter', 'reclaim'],
  reads: ['counter', 'read', 'read', 'read', 'read'],
  entries: ['entry', 'entry', 'entry', 'entry', 'snapshot', 'sweep', 'reclaim'],
  transactions: ['transact', 'transact', 'once', 'counter', 'snapshot', 'reclaim'],
  snapshots: ['snapshot', 'snapshot', 'snapshot', 'counter', 'counter', 'transact', 'sweep'],
  limits: ['limit', 'limit', 'limit', 'limitOnce', 'limitBatch', 'counter', 'snapshot', 'sweep'],
};

/** Counters come and go often, and are listed live and from snapshots. */
export const INDEX_MIX = [
  ...['create', 'create', 'create', 'delete', 'delete', 'list', 'list', 'list'],
  ...['transact', 'snapshot', 'snapshot', 'sweep', 'reclaim'],
];

/** Mostly merges and purges. Now and then the index is given up, and built again. */
export function mergerProgram(random, length) {
  const usual = [[MERGE], [MERGE], [MERGE, PURGE], [MERGE, PURGE], [BUILD_INDEX]];
  const rare = [
    [TURN_OFF, BUILD_INDEX],
    [TURN_OFF, FREE, BUILD_INDEX],
  ];
  return Array.from({ length }, () => random.pick(random.oneIn(8) ? rare : usual)).flat();
}

/** One client's calls. */
export function randomProgram(random, length, shape) {
  const { mix, keys = KEYS, ttlsMs = [], maxValueBytes = 40, snapshotTtlMs = 60_000 } = shape;
  const { ruleSets = RULE_SETS } = shape;
  const maybe = (choices, odds) => (random.oneIn(odds) ? random.pick(choices) : undefined);
  const ttlMs = () => (ttlsMs.length > 0 ? maybe(ttlsMs, 2) : undefined);
  const onAnyKey = (choices) => ({ key: random.pick(keys), ...random.pick(choices)() });

  const increment = () => {
    return { op: 'counter.increment', by: 1n, ttlMs: ttlMs(), max: maybe([2n, 50n], 6) };
  };
  const set = () => {
    const value = BigInt(random.below(100));
    return { op: 'counter.set', value, ttlMs: ttlMs(), expect: maybe([0n, 1n], 4) };
  };
  const put = () => ({
    op: 'cache.put',
    value: random.bytes(4 + random.below(maxValueBytes - 3)),
    ttlMs: ttlMs(),
    ...maybe([{ ifMatch: '*' }, { ifNoneMatch: '*' }], 4),
  });
  const bare = (op) => () => ({ op });
  const touch = () => ({ op: 'cache.touch', ttlMs: ttlMs() });
  const counterWrites = [increment, increment, increment, set, bare('counter.delete')];
  const counterOps = [...counterWrites, bare('counter.get'), bare('counter.get')];
  const entryOps = [put, put, bare('cache.get'), bare('cache.delete')];
  const transfer = () => [1n, -1n].map((by) => onAnyKey([() => ({ op: 'counter.increment', by })]));
  const mixture = () =>
    Array.from({ length: 1 + random.below(3) }, () => onAnyKey([...counterOps, ...entryOps]));
  const charge = (op) => () => {
    const cost = random.pick([1, 1, 1, 2, -1]);
    return { op, ruleSet: random.pick(ruleSets), cost, force: random.oneIn(8) };
  };
  const reset = () => {
    const { policy, rules } = random.pick(ruleSets);
    return { op: 'limit.reset', policy, rule: policy ? undefined : maybe(rules, 2) };
  };
  const limitWrites = [...Array(5).fill(charge('limit.take')), reset];
  const limitOps = [...limitWrites, charge('limit.peek'), charge('limit.peek')];

  let holdsSnapshot = false;
  const makers = {
    counter: () => ({ kind: 'execute', operation: onAnyKey(counterOps) }),
    create: () => ({ kind: 'execute', operation: onAnyKey([increment]) }),
    delete: () => ({ kind: 'execute', operation: onAnyKey([bare('counter.delete')]) }),
    list: () => LIST,
    read: () => ({ kind: 'execute', operation: onAnyKey([bare('counter.get')]) }),
    entry: () => ({ kind: 'execute', operation: onAnyKey([...entryOps, touch]) }),
    once: () => ({
      kind: 'once',
      operation: onAnyKey(random.oneIn(4) ? counterWrites : [() => ({ ...PLUS_ONE })]),
      idempotencyKey: random.pick(['x', 'y']),
    }),
    transact: () => ({
      kind: 'transact',
      operations: random.pick([transfer, mixture])(),
      idempotencyKey: maybe(['z'], 5),
    }),
    limit: () => ({ kind: 'execute', operation: onAnyKey(limitOps) }),
    limitOnce: () => ({
      kind: 'once',
      operation: onAnyKey(random.oneIn(4) ? limitWrites : [() => takeOne(ruleSets[0])]),
      idempotencyKey: random.pick(['v', 'w']),
    }),
    limitBatch: () => ({
      kind: 'transact',
      operations: [limitOps, [() => PLUS_ONE], limitOps].map(onAnyKey),
      idempotencyKey: maybe(['z'], 5),
    }),
    snapshot() {
      const kind = holdsSnapshot ? random.pick(['readAt', 'listAt', 'release']) : 'snapshot';
      holdsSnapshot = kind !== 'release';
      if (kind === 'snapshot') return { kind, ttlMs: snapshotTtlMs };
      if (kind !== 'readAt') return { kind };
      return { kind, operation: onAnyKey([bare('counter.get'), bare('cache.get')]) };
    },
    sweep: () => ({ kind: 'sweep' }),
    reclaim: () => ({ kind: 'reclaim' }),
  };
  return Array.from({ length }, () => makers[random.pick(mix)]());
}

const PLUS_ONE = { op: 'counter.increment', by: 1n };
const takeOne = (ruleSet) => ({ op: 'limit.take', ruleSet, cost: 1, force: false });
