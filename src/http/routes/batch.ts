import { setImmediate as yieldToOthers } from 'node:timers/promises';
import { readPlainOps } from '../../spaces/counters/http/plain-ops.js';
import { SPACES } from '../../spaces/index.js';
import { MAX_REPLY_BYTES, MAX_TRANSACTION_OPS } from '../../store/bounds.js';
import type { Result } from '../../store/key-spaces.js';
import type { Sequenced } from '../../store/operations.js';
import type { Awaitable, OnceResult } from '../../store/store.js';
import type { JsonValue } from '../../text/json.js';
import { requireWrite } from '../authorizer.js';
import type { AppContext, AppSettings, Monitor } from '../context.js';
import { gatherArguments } from '../input/arguments.js';
import { type BatchOp, MAX_OPS, opList, readOp, refusalOfOp } from '../input/batch-ops.js';
import { charsetOf } from '../input/body.js';
import { type Arguments, optional, readArguments, required } from '../input/fields.js';
import { readIdempotencyKey } from '../input/idempotency-key.js';
import { flag, wholeNumber } from '../input/kinds.js';
import { readSession, SESSION_FIELDS } from '../input/session.js';
import { RESULTS, STORE_PROBLEMS } from '../openapi/replies.js';
import { BatchResults } from '../replies/batch-results.js';
import { type FailedResult, isSuccess, markReplayed, problemOf } from '../replies/outcomes.js';
import { isMemoryProblem, type Problem, problemReply, Refusal } from '../replies/problem.js';
import type { Reply } from '../replies/reply.js';
import { andThen, defineRoute, MAX_BULK_BYTES, type RequestHead } from '../route.js';
import { isInScope, outOfScope } from '../scope.js';
import type { Grant } from '../tokens.js';

const OPS_PER_SLICE = 512;
/** The short cut reads a body in one go. */
const MAX_PLAIN_BYTES = 2 ** 17;
const NO_BODY = Buffer.alloc(0);

const OPTIONS = {
  atomic: optional(flag, 'All take effect at one instant, or none does.'),
  maxValueBytes: optional(
    wholeNumber(0, MAX_REPLY_BYTES),
    'A get of a larger entry gives reply_too_large in its place.',
  ),
  ...SESSION_FIELDS,
};
const FIELDS = { ops: required(opList, 'The operations.'), ...OPTIONS };

export const batchRoute = defineRoute({
  name: 'POST /v1/batch',
  summary: 'Run many operations, in order or at one instant',
  access: 'read',
  fields: FIELDS,
  body: { holds: 'arguments', maxBytes: () => MAX_BULK_BYTES },
  guards: ['idempotency-key'],
  replies: { 200: RESULTS },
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
  readPlainArguments,
  async handle(request, context) {
    const { settings, capacity } = context;
    const { args, grant, headers, reservation } = request;
    const { atomic, ops: list } = args;
    const once = readSession(request, 'batch') ?? readIdempotencyKey(headers);
    checkShape('read' in list ? list.read.length : list.given.length, atomic, once);
    // Its record takes memory, even if the batch only reads.
    if (once !== undefined) requireWrite(grant);
    const ops = 'read' in list ? list.read : await readOps(list.given, settings, grant);
    if (grant.access !== 'write' && ops.some((op) => SPACES.traitsOf(op).writes))
      requireWrite(grant);
    // The store would refuse it too, but only after the slices before it had run.
    const stray = ops.findIndex(({ key }) => !isInScope(grant, key));
    if (stray >= 0) throw refusalOfOp(stray, outOfScope(grant).problem);

    const results = new BatchResults(reservation, args.maxValueBytes);
    if (!atomic) {
      return typeof once === 'object'
        ? runInSession(ops, once, context, results)
        : runInOrder(ops, context, results);
    }
    // Once it has committed, its reply cannot be refused.
    if (capacity.isOverfull && ops.some(({ op }) => op === 'cache.get'))
      throw reservation.refusal();
    return runAtomically(ops, once, context, results);
  },
});

function readPlainArguments(
  body: Buffer,
  { query, headers }: RequestHead,
): Arguments<typeof FIELDS> | undefined {
  if (body.length > MAX_PLAIN_BYTES || charsetOf(headers['content-type']) !== undefined)
    return undefined;
  const read = readPlainOps(body, MAX_OPS);
  if (read === undefined) return undefined;
  try {
    return Object.assign(readArguments(OPTIONS, gatherArguments(query, NO_BODY)), {
      ops: { read },
    });
  } catch (error) {
    if (error instanceof Refusal) return undefined;
    throw error;
  }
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

async function readOps(list: JsonValue[], settings: AppSettings, grant: Grant): Promise<BatchOp[]> {
  const ops: BatchOp[] = [];
  for (const given of list) {
    const op = readOp(given, ops.length, settings);
    if (SPACES.traitsOf(op).writes) requireWrite(grant);
    if (ops.push(op) % OPS_PER_SLICE === 0) await yieldToOthers();
  }
  return ops;
}

async function runInOrder(
  ops: BatchOp[],
  { store, monitor }: AppContext,
  results: BatchResults,
): Promise<Reply> {
  for (let done = 0; done < ops.length;) {
    if (done > 0) await yieldToOthers();
    const slice = ops.slice(done, done + OPS_PER_SLICE);
    const outcomes = await store.run(slice, { roomBytes: results.roomBytes() });
    addResults(slice, outcomes, results, monitor);
    done += outcomes.length;
  }
  return results.reply();
}

function runInSession(
  ops: BatchOp[],
  request: Sequenced,
  { store, monitor }: AppContext,
  results: BatchResults,
): Awaitable<Reply> {
  const misfit = ops.findIndex(
    (op) => op.idempotencyKey !== undefined || !SPACES.traitsOf(op).writes,
  );
  if (misfit >= 0) {
    const detail =
      'A batch in a session holds only writes, without an "idempotencyKey"; send this op in another.';
    throw refusalOfOp(misfit, { code: 'unsupported', detail });
  }
  return andThen(store.run(ops, { once: request }), (outcomes: OnceResult[]) => {
    addResults(ops, outcomes, results, monitor);
    return results.reply();
  });
}

async function runAtomically(
  ops: BatchOp[],
  once: string | Sequenced | undefined,
  { store, monitor }: AppContext,
  results: BatchResults,
): Promise<Reply> {
  const keyed = ops.findIndex((op) => op.idempotencyKey !== undefined);
  if (keyed >= 0) {
    const detail = 'An atomic batch takes no "idempotencyKey"; send an Idempotency-Key header.';
    throw refusalOfOp(keyed, { code: 'unsupported', detail });
  }
  const outcome = await store.run(ops, { atomic: true, once });
  if (outcome.outcome === 'aborted') {
    countTake(ops[outcome.index], outcome.cause, monitor);
    return problemReply(aborted(outcome.index, ops[outcome.index], outcome.cause));
  }
  if (outcome.outcome !== 'committed') return problemReply(problemOf(outcome));

  results.forceReserve(outcome.results);
  for (const [at, result] of outcome.results.entries()) {
    if (!outcome.replayed) countTake(ops[at], result, monitor);
    results.add(ops[at], result);
    if (results.endsSlice()) await yieldToOthers();
  }
  return markReplayed(results.reply(), outcome.replayed);
}

function addResults(
  ops: BatchOp[],
  outcomes: OnceResult[],
  results: BatchResults,
  monitor: Monitor,
): void {
  for (let at = 0; at < outcomes.length; at++) {
    const { result, replayed } = outcomes[at];
    if (!replayed) {
      countTake(ops[at], result, monitor);
      if (isMemoryProblem(result.outcome)) monitor.recordMemoryRefusal(result.outcome);
    }
    results.add(ops[at], result, replayed);
  }
}

function countTake(op: BatchOp, result: Result, monitor: Monitor): void {
  if (op.op === 'limit.take') monitor.recordTake(op, result);
}

function aborted(index: number, op: BatchOp, cause: Result): Problem {
  if (isSuccess(cause)) throw new Error('a transaction was aborted by an op that succeeded');
  const { code, detail, fields, headers } = problemOf(cause as FailedResult, op);
  return {
    code: 'aborted',
    detail: `Nothing changed, because ops[${index}] failed. ${detail}`,
    fields: { index, cause: code, ...fields },
    headers,
  };
}
