import { setImmediate as yieldToOthers } from 'node:timers/promises';
import { MAX_REPLY_BYTES, MAX_TRANSACTION_OPS } from '../../store/bounds.js';
import type { Operation } from '../../store/key-spaces.js';
import type { Sequenced } from '../../store/operations.js';
import type { Awaitable, BulkOperation, OnceResult } from '../../store/store.js';
import type { JsonValue } from '../../text/json.js';
import { requireWrite } from '../authorizer.js';
import type { AppContext, AppSettings } from '../context.js';
import { gatherArguments } from '../input/arguments.js';
import { BatchOps, type OpList, refusalOfOp } from '../input/batch-ops.js';
import { charsetOf } from '../input/body.js';
import { type Arguments, type Field, objectSchema } from '../input/fields.js';
import { optional, readArguments, required } from '../input/fields.js';
import { readIdempotencyKey } from '../input/idempotency-key.js';
import { flag, wholeNumber } from '../input/kinds.js';
import { readPlainOps } from '../input/plain-ops.js';
import { readSession, SESSION_FIELDS } from '../input/session.js';
import type { HttpSpace } from '../key-spaces.js';
import { about, json, listOf, mergeProperties } from '../openapi/shapes.js';
import { record, type ReplyShape, STORE_PROBLEMS, TEXT } from '../openapi/shapes.js';
import { BatchResults } from '../replies/batch-results.js';
import { markReplayed, problemOf } from '../replies/outcomes.js';
import { isMemoryProblem, type Problem, problemReply, Refusal } from '../replies/problem.js';
import type { Reply } from '../replies/reply.js';
import { andThen, defineRoute, MAX_BULK_BYTES, type Route, type RouteRequest } from '../route.js';
import { isInScope, outOfScope } from '../scope.js';
import type { Grant } from '../tokens.js';

const OPS_PER_SLICE = 512;
const NO_BODY = Buffer.alloc(0);

const OPTIONS = {
  atomic: optional(flag, 'All take effect at one instant, or none does.'),
  maxValueBytes: optional(
    wholeNumber(0, MAX_REPLY_BYTES),
    'A get of a larger entry gives reply_too_large in its place.',
  ),
  ...SESSION_FIELDS,
};

type BatchFields = typeof OPTIONS & { ops: Field<OpList> };

/** One request's ops, once they are checked, and what it takes to run them. */
interface Batch extends Pick<AppContext, 'store' | 'monitor'> {
  kinds: BatchOps;
  ops: BulkOperation[];
  results: BatchResults;
}

export function batchRoute(spaces: readonly HttpSpace[]): Route {
  const kinds = new BatchOps(spaces);
  const fields = { ops: required(kinds.list, 'The operations.'), ...OPTIONS };
  const example = { ops: kinds.all.flatMap((kind) => kind.example ?? []) };
  const shape = {
    required: true,
    content: { 'application/json': { schema: objectSchema(fields), example } },
  };
  return defineRoute({
    name: 'POST /v1/batch',
    summary: 'Run many operations, in order or at one instant',
    tag: 'Batches',
    access: 'read',
    isOnFastLane: true,
    fields,
    body: { holds: 'arguments', maxBytes: () => MAX_BULK_BYTES, shape },
    guards: ['idempotency-key'],
    replies: { 200: resultsShape(spaces) },
    problems: [
      ...STORE_PROBLEMS,
      'read_only',
      'invalid_key',
      'aborted',
      'reply_too_large',
      'hash_tag_needed',
      'limits_full',
      'clocks_disagree',
    ],
    readPlainArguments(body, { query, headers }, settings) {
      const charset = charsetOf(headers['content-type']) ?? 'utf-8';
      const read = charset === 'utf-8' ? readPlainOps(body, kinds, settings) : undefined;
      return read && withOptions(read, query);
    },
    handle: (request, context) => runBatch(kinds, request, context),
  });
}

function resultsShape(spaces: readonly HttpSpace[]): ReplyShape {
  const result = record(
    { status: about({ type: 'integer' }, "What the op's own route would answer.") },
    {
      ...mergeProperties(spaces.map(({ resultFields }) => resultFields)),
      replayed: about({ type: 'boolean' }, 'This repeats the result of an earlier request.'),
      code: about(TEXT, 'The problem, if the op failed.'),
      title: TEXT,
      detail: TEXT,
    },
  );
  return json('One result for each op.', record({ results: listOf(result) }));
}

/** A query that is at fault is left to the general reader, which words the refusal. */
function withOptions(read: Operation[], query: string): Arguments<BatchFields> | undefined {
  try {
    return Object.assign(readArguments(OPTIONS, gatherArguments(query, NO_BODY)), {
      ops: { read },
    });
  } catch (error) {
    if (error instanceof Refusal) return undefined;
    throw error;
  }
}

async function runBatch(
  kinds: BatchOps,
  request: RouteRequest<BatchFields>,
  { store, monitor, settings, capacity }: AppContext,
): Promise<Reply> {
  const { args, grant, headers, reservation } = request;
  const { atomic, ops: list } = args;
  const once = readSession(request, 'batch') ?? readIdempotencyKey(headers);
  checkShape('read' in list ? list.read.length : list.given.length, atomic, once);
  // Its record takes memory, even if the batch only reads.
  if (once !== undefined) requireWrite(grant);
  const ops = 'read' in list ? list.read : await readOps(kinds, list.given, settings, grant);
  if (grant.access !== 'write' && ops.some((op) => kinds.kindOf(op).writes)) requireWrite(grant);
  // The store would refuse it too, but only after the slices before it had run.
  const stray = ops.findIndex(({ key }) => !isInScope(grant, key));
  if (stray >= 0) throw refusalOfOp(stray, outOfScope(grant).problem);

  const results = new BatchResults(reservation, args.maxValueBytes);
  const batch = { kinds, ops, results, store, monitor };
  if (!atomic) return typeof once === 'object' ? runInSession(batch, once) : runInOrder(batch);
  // Once it has committed, its reply cannot be refused.
  if (capacity.isOverfull && ops.some((op) => kinds.kindOf(op).readsValue))
    throw reservation.refusal();
  return runAtomically(batch, once);
}

function checkShape(
  count: number,
  atomic: boolean | undefined,
  once: string | Sequenced | undefined,
): void {
  if (typeof once === 'string' && !atomic) {
    throw new Refusal(
      'unsupported',
      '"idempotency-key" needs "atomic":true; otherwise give each increment an "idempotencyKey".',
    );
  }
  if ((atomic || once !== undefined) && count > MAX_TRANSACTION_OPS) {
    const kind = atomic ? 'an atomic batch' : 'a batch in a session';
    throw new Refusal(
      'too_large',
      `"ops" holds more than ${MAX_TRANSACTION_OPS} ops, the most for ${kind}; split it.`,
    );
  }
}

async function readOps(
  kinds: BatchOps,
  list: JsonValue[],
  settings: AppSettings,
  grant: Grant,
): Promise<BulkOperation[]> {
  const ops: BulkOperation[] = [];
  for (const given of list) {
    const op = kinds.read(given, ops.length, settings);
    if (grant.access !== 'write' && kinds.kindOf(op).writes) requireWrite(grant);
    if (ops.push(op) % OPS_PER_SLICE === 0) await yieldToOthers();
  }
  return ops;
}

async function runInOrder(batch: Batch): Promise<Reply> {
  const { ops, results, store } = batch;
  for (let done = 0; done < ops.length;) {
    if (done > 0) await yieldToOthers();
    const slice = ops.slice(done, done + OPS_PER_SLICE);
    const outcomes = await store.run(slice, { roomBytes: results.roomBytes() });
    addResults(batch, slice, outcomes);
    done += outcomes.length;
  }
  return results.reply();
}

function runInSession(batch: Batch, request: Sequenced): Awaitable<Reply> {
  const { kinds, ops, results, store } = batch;
  const misfit = ops.findIndex((op) => op.idempotencyKey !== undefined || !kinds.kindOf(op).writes);
  if (misfit >= 0) {
    const detail =
      'A batch in a session holds only writes, without an "idempotencyKey"; send this op in another.';
    throw refusalOfOp(misfit, { code: 'unsupported', detail });
  }
  return andThen(store.run(ops, { once: request }), (outcomes: OnceResult[]) => {
    addResults(batch, ops, outcomes);
    return results.reply();
  });
}

async function runAtomically(
  { kinds, ops, results, store, monitor }: Batch,
  once: string | Sequenced | undefined,
): Promise<Reply> {
  const keyed = ops.findIndex((op) => op.idempotencyKey !== undefined);
  if (keyed >= 0) {
    const detail = 'An atomic batch takes no "idempotencyKey"; send an Idempotency-Key header.';
    throw refusalOfOp(keyed, { code: 'unsupported', detail });
  }
  const outcome = await store.run(ops, { atomic: true, once });
  if (outcome.outcome === 'aborted') {
    const op = ops[outcome.index];
    const kind = kinds.kindOf(op);
    kind.record?.(op, outcome.cause, monitor);
    return problemReply(aborted(outcome.index, kind.describe(outcome.cause, op)));
  }
  if (outcome.outcome !== 'committed') return problemReply(problemOf(outcome));

  results.forceReserve(outcome.results);
  for (const [at, result] of outcome.results.entries()) {
    const kind = kinds.kindOf(ops[at]);
    if (!outcome.replayed) kind.record?.(ops[at], result, monitor);
    results.add(kind, ops[at], result);
    if (results.endsSlice()) await yieldToOthers();
  }
  return markReplayed(results.reply(), outcome.replayed);
}

function addResults(
  { kinds, results, monitor }: Batch,
  ops: BulkOperation[],
  outcomes: OnceResult[],
): void {
  for (let at = 0; at < outcomes.length; at++) {
    const { result, replayed } = outcomes[at];
    const kind = kinds.kindOf(ops[at]);
    if (!replayed) {
      kind.record?.(ops[at], result, monitor);
      if (isMemoryProblem(result.outcome)) monitor.recordMemoryRefusal(result.outcome);
    }
    results.add(kind, ops[at], result, replayed);
  }
}

function aborted(index: number, cause: string | Problem): Problem {
  if (typeof cause === 'string')
    throw new Error('a transaction was aborted by an op that succeeded');
  const { code, detail, fields, headers } = cause;
  return {
    code: 'aborted',
    detail: `Nothing changed, because ops[${index}] failed. ${detail}`,
    fields: { index, cause: code, ...fields },
    headers,
  };
}
