/**
 * Random requests. One that is all or nothing has `operations`, and `run` gives a transaction's
 * result. Any other is a series of writes to distinct keys, among them its `increments`.
 */
import { runAtomically, runOnce } from '../../support/runs.js';
const COUNTER_KEYS = Array.from({ length: 8 }, (_, n) => `c${n}`);
const ENTRY_KEYS = Array.from({ length: 24 }, (_, n) => `e${n}`);
const TTLS_MS = [undefined, undefined, undefined, 20, 300, 5000, 60_000];
const APPLIED = ['counter', 'entry', 'stored', 'done', 'absent', 'leased', 'computing'];

export class Workload {
  /** Every increment is a small multiple of it. */
  unit = 1n;
  #random;
  #maxValueBytes;
  /** Requests with an idempotency key, of earlier runs too. */
  #keyed = [];
  #isRemembered;

  /** `isRemembered` says whether a retry of a request is sure to be a replay. */
  constructor(random, maxValueBytes, isRemembered) {
    this.#isRemembered = isRemembered;
    this.#random = random;
    this.#maxValueBytes = maxValueBytes;
  }

  next() {
    const random = this.#random;
    const kinds = [
      ...Array(8).fill(() => single(this.#operation())),
      ...Array(4).fill(() => single(this.#put())),
      () => single({ op: 'lease.acquire', key: random.pick(ENTRY_KEYS), holdMs: 50 }),
      () => transaction(this.#several(() => this.#operation())),
      () => this.#newKeyed(),
      () => this.#newKeyed(),
      () => this.#retry(),
      () => this.#batch(),
      () => this.#lines(),
      () => (random.oneIn(3) ? this.#clear() : this.#import()),
    ];
    return random.pick(kinds)();
  }

  /** It needs no memory that eviction cannot give, so only the disk can refuse it. */
  probe() {
    return single({ op: 'counter.set', key: 'probe', value: BigInt(this.#random.below(1e9)) });
  }

  #several(make) {
    return Array.from({ length: 2 + this.#random.below(4) }, make);
  }

  #distinct(operations) {
    return [...new Map(operations.map((operation) => [operation.key, operation])).values()];
  }

  #increment() {
    const { pick } = this.#random;
    const by = pick([1n, 1n, 2n, 5n, -1n, -3n]) * this.unit;
    return { op: 'counter.increment', key: pick(COUNTER_KEYS), by };
  }

  #put() {
    const { pick, below, bytes } = this.#random;
    const value = bytes(1 + below(pick([40, this.#maxValueBytes, this.#maxValueBytes])));
    const ttlMs = pick(TTLS_MS);
    const staleMs = ttlMs && pick([undefined, 500]);
    const contentType = pick([undefined, 'text/plain', 'x/rare']);
    return { op: 'cache.put', key: pick(ENTRY_KEYS), value, ttlMs, staleMs, contentType };
  }

  #counterWrite() {
    const { pick, below } = this.#random;
    const key = pick(COUNTER_KEYS);
    return pick([
      () => this.#increment(),
      () => ({ ...this.#increment(), ttlMs: pick(TTLS_MS) }),
      () => ({ ...this.#increment(), min: 0n, max: 6n * this.unit }),
      () => ({ op: 'counter.set', key, value: BigInt(below(1000)), ttlMs: pick(TTLS_MS) }),
      () => ({ op: 'counter.delete', key }),
    ])();
  }

  #operation() {
    const { pick, oneIn } = this.#random;
    if (oneIn(2)) return this.#counterWrite();
    const key = pick(ENTRY_KEYS);
    return pick([
      () => ({ op: 'counter.get', key: pick(COUNTER_KEYS) }),
      () => ({ op: 'cache.get', key }),
      () => ({ ...this.#put(), ifNoneMatch: pick([undefined, '*']) }),
      () => ({ op: 'cache.touch', key, ttlMs: pick(TTLS_MS) }),
      () => ({ op: 'cache.delete', key }),
    ])();
  }

  #newKeyed() {
    const idempotencyKey = `request-${this.#keyed.length}`;
    const make = () => this.#counterWrite();
    const request = this.#random.oneIn(2)
      ? single(make(), idempotencyKey)
      : transaction(this.#several(make), idempotencyKey);
    this.#keyed.push({ request, unit: this.unit });
    return request;
  }

  #retry() {
    // Were it applied now, one of an earlier run would bring that run's unit into this one.
    const recent = this.#keyed
      .slice(-12)
      .filter(({ request, unit }) => unit === this.unit || this.#isRemembered(request));
    return recent.length > 0 ? this.#random.pick(recent).request : this.#newKeyed();
  }

  #batch() {
    const increments = this.#distinct(this.#several(() => this.#increment()));
    const operations = [...increments, this.#put()];
    return { increments, run: (store) => store.run(operations, { roomBytes: Infinity }) };
  }

  #lines() {
    const increments = this.#distinct(this.#several(() => this.#increment()));
    const lines = increments.map(({ key, by }) => {
      return { bytes: Buffer.from(key), keyStart: 0, keyEnd: key.length, by };
    });
    return { increments, run: (store) => store.incrementMany(lines) };
  }

  #clear() {
    const [space, prefix] = this.#random.pick([
      ['counters', 'c'],
      ['cache', 'e1'],
    ]);
    return { increments: [], run: (store) => store.clear({ space, prefix, limit: 100 }) };
  }

  #import() {
    const { pick, below } = this.#random;
    const { key, value } = this.#put();
    const expiresAtMs = pick([null, Date.now() - 1, Date.now() + 3000]);
    const items = [
      { kind: 'counter', key: pick(COUNTER_KEYS), value: BigInt(below(1000)), expiresAtMs },
      { kind: 'entry', key, value, expiresAtMs, staleMs: 0 },
    ];
    return { increments: [], run: (store) => store.restore(items) };
  }
}

function single(operation, idempotencyKey) {
  function run(store) {
    const { result, replayed } = idempotencyKey
      ? runOnce(store, operation, idempotencyKey)
      : { result: store.execute(operation), replayed: false };
    if (APPLIED.includes(result.outcome)) return { outcome: 'committed', replayed };
    return 'value' in result || result.outcome === 'precondition_failed'
      ? { outcome: 'aborted', index: 0 }
      : result;
  }
  return { operations: [operation], idempotencyKey, run };
}

function transaction(operations, idempotencyKey) {
  return {
    operations,
    idempotencyKey,
    run: (store) => runAtomically(store, operations, idempotencyKey),
  };
}
