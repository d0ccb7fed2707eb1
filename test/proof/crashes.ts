import { deepEqual } from 'node:assert';
import { RecordReader } from '../../src/persist/records.js';
import { joinEmbeddedHost } from '../../src/spaces/embedded.js';
import { SPACES } from '../../src/spaces/index.js';
import { BulkLoader } from '../../src/store/embedded/log/bulk-loader.js';
import { createHandle } from '../../src/store/embedded/state/shared-state.js';
import { needsSnapshot, PEEK_EVERYTHING, perform, READ_EVERYTHING } from './calls.js';
import { checkAcrossCrash } from './checker/crash.js';
import { withIncrement } from './checker/increments.js';

/** Room for all that a program can write, so that recovery evicts nothing. */
const RECOVERY_BYTES = 2 ** 19;

/**
 * Crashes a logged run once for each number of frames that the disk can have, at the last moment
 * before the next is synced, when the most replies have left. Gives the number of crashes checked.
 */
export function checkCrashes(history, plan) {
  const calls = history.flat();
  const resultsOf = (kind) => calls.filter((call) => call.kind === kind).map((c) => c.result);
  const cuts = resultsOf('cut').sort((a, b) => a.takenAt - b.takenAt);
  const collections = resultsOf('collect').sort((a, b) => a.at - b.at);
  const last = calls.reduce((a, b) => (b.end > (a.end ?? 0) ? b : a));
  let crashes = 0;

  for (let durable = 0; durable <= cuts.length; durable++) {
    const next = cuts[durable];
    // The next crash finds the same disk, and more replies that have left.
    if (next?.payload.length === 0) continue;
    const crash = next?.synced ?? { at: last.end + 1, atMs: last.endMs };
    const takenAt = cuts[durable - 1]?.takenAt ?? 0;
    const host = recover(cuts.slice(0, durable), crash.atMs, plan);
    const unpublished = collectAll(host);
    const journaled = collections.filter(({ at }) => at < takenAt).flatMap((c) => c.changes);
    const increments = sumsOf([...journaled, ...unpublished]);
    const after = [
      { kind: 'increments', result: { outcome: 'increments', increments } },
      ...[...READ_EVERYTHING, ...PEEK_EVERYTHING, ...retriesOf(calls)].map((c) => ({
        ...c,
        result: perform(host, c),
      })),
    ];
    try {
      const before = history.map((own) => asOfCrash(own, calls, { durable, takenAt, crash }));
      checkAcrossCrash(before, crash, after, plan);
    } catch (error) {
      error.message = `In a crash after ${durable} of ${cuts.length} cuts: ${error.message}`;
      throw error;
    }
    if (next === undefined && !collections.at(-1).isPartial) {
      deepEqual(sumsOf(unpublished), {}, 'The last collection left increments behind');
    }
    crashes++;
  }
  return crashes;
}

/** A client's calls, with those marked whose replies had not left. */
function asOfCrash(own, calls, { durable, takenAt, crash }) {
  const hasLeft = ({ cut = 0, end }) => end < crash.at && cut <= durable;
  return own.flatMap((call) => {
    // Nobody outside can know the id of a snapshot whose reply is held.
    const taking = needsSnapshot(call) && calls.find(({ result }) => result?.id === call.snapshot);
    if (taking && !hasLeft(taking)) return [];
    if (hasLeft(call)) return [call];
    // A call that began after the last frame's instant is not in it, so it may explain nothing.
    const mayBeInFrame = call.start < takenAt && call.kind !== 'snapshot';
    return mayBeInFrame || call.kind === 'release' ? [{ ...call, isHeld: true }] : [];
  });
}

function recover(cuts, nowMs, { idempotencyTtlMs }) {
  const options = { memoryBytes: RECOVERY_BYTES, workers: 0, feedsChanges: true, now: () => nowMs };
  const host = joinEmbeddedHost(createHandle({ ...options, idempotencyTtlMs }), options);
  const loader = new BulkLoader(host.store, 0);
  for (const { payload } of cuts) {
    deepEqual(
      loader.load(new RecordReader(SPACES, Buffer.from(payload)).next(Infinity)),
      undefined,
    );
  }
  return host;
}

function collectAll({ changes: collector }) {
  const { changes, isDone } = collector.collect();
  return isDone ? changes : [...changes, ...collectAll({ changes: collector })];
}

function sumsOf(changes) {
  return changes.reduce(
    (sums, { key, up, down }) => withIncrement(withIncrement(sums, key, up), key, -down),
    {},
  );
}

/** One repeat for each idempotency record, which shows whether it came back with its write. */
function retriesOf(calls) {
  const keyed = calls.filter(({ idempotencyKey }) => idempotencyKey !== undefined);
  const byRecord = keyed.map(({ kind, operation, operations, idempotencyKey }) => [
    `${idempotencyKey}:${(operation ?? operations[0]).key}`,
    { kind, operation, operations, idempotencyKey },
  ]);
  return [...new Map(byRecord).values()];
}
