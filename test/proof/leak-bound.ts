/** The bound of docs/internals/correctness.md, worked out for the calls of one history. */

const RECORD_HEADER_BYTES = 80;
const CHANGE_HEADER_BYTES = 44;
const VERSION_BYTES = 8;
const NODE_BYTES = 40;
const TRANSACTION_BYTES = 32;
/** A page or the manifest of an index of these programs' few keys. */
const INDEX_BLOCK_BYTES = 64;
/** One limit of a key, with a short name. */
const USAGE_BYTES = 64;
/** One hold with a short id, and one plan with its changes. */
const HOLD_BYTES = 32;
const PLAN_BYTES = 96;
/** An idempotency record for these programs' small counters: its fingerprint, and each result. */
const IDEMPOTENCY_BYTES = { key: 4, fingerprint: 32, result: 112, resultWithHolds: 288 };

/** A block that is spread over the smallest holes, and takes the fragment left over in the last. */
const footprint = (bytes) => (bytes * 4) / 3 + 40;

const usageName = ({ owner, kind }) => `${owner} ${kind}`;

export const operationsOf = (call) => call.operations ?? (call.operation ? [call.operation] : []);

export function leakBoundBytes(calls) {
  const operations = calls.flatMap(operationsOf);
  const snapshots = mostOpenSnapshots(calls) + Number(calls.some(({ kind }) => kind === 'cut'));
  const valueBytes = Math.max(0, ...operations.map(({ value }) => value?.length ?? 0));
  const idempotencyBytes = (call) =>
    operationsOf(call).reduce(
      (sum, { op, hold, settle }) =>
        sum +
        IDEMPOTENCY_BYTES[hold || settle ? 'resultWithHolds' : 'result'] +
        (op === 'cache.get' ? valueBytes * (4 / 3) : 0),
      IDEMPOTENCY_BYTES.fingerprint,
    );
  const keyed = calls.filter(({ idempotencyKey }) => idempotencyKey !== undefined);
  const keyBytes = IDEMPOTENCY_BYTES.key + Math.max(0, ...operations.map(({ key }) => key.length));
  const takes = operations.filter(({ op }) => op === 'limit.take');
  const limitBytes =
    new Set(takes.flatMap(({ ruleSet }) => ruleSet.rules.map(usageName))).size * USAGE_BYTES;
  const holdBytes = new Set(operations.flatMap(({ hold }) => hold?.id ?? [])).size * HOLD_BYTES;
  const planBytes = operations.some(({ op }) => op === 'limit.configure') ? PLAN_BYTES : 0;
  const largestBytes = Math.max(
    valueBytes,
    limitBytes + holdBytes + planBytes,
    ...keyed.map(idempotencyBytes),
  );
  return (
    (snapshots + 2) * footprint(RECORD_HEADER_BYTES + keyBytes + largestBytes) +
    footprint(CHANGE_HEADER_BYTES + keyBytes + snapshots * VERSION_BYTES) +
    footprint(NODE_BYTES) +
    footprint(TRANSACTION_BYTES) +
    (calls.some(({ kind }) => kind === 'list') ? footprint(INDEX_BLOCK_BYTES) : 0)
  );
}

/** One counts as open from the start of its taking to the end of its release. */
function mostOpenSnapshots(calls) {
  const taken = calls.filter(({ kind }) => kind === 'snapshot').map(({ start }) => [start, 1]);
  const released = calls
    .filter(({ kind, result }) => kind === 'release' && result?.outcome === 'done')
    .map(({ end }) => [end, -1]);
  let open = 0;
  const counts = [...taken, ...released].sort(([a], [b]) => a - b).map(([, by]) => (open += by));
  return Math.max(0, ...counts);
}
