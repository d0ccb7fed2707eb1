import { isUtf8 } from 'node:buffer';
import { setImmediate as yieldToOthers } from 'node:timers/promises';
import type { DataOperation } from '../../store/operations.js';
import type { CacheEntry, DataResult } from '../../store/results.js';
import type { Store } from '../../store/store.js';
import { requireWrite } from '../access.js';
import { opList, readOp } from '../input/batch-ops.js';
import { optional, required } from '../input/fields.js';
import { flag } from '../input/kinds.js';
import {
  counterFields,
  DEFAULT_CONTENT_TYPE,
  isSuccess,
  problemOf,
  statusOf,
} from '../outcomes.js';
import { problemFields, Refusal } from '../problem.js';
import { JSON_HEADERS, jsonMembers, type ReplyFields } from '../reply.js';
import { defineRoute, MAX_BULK_BYTES } from '../route.js';

const OPS_PER_SLICE = 512;
const REPLY_BYTES_PER_SLICE = 2 ** 20;

const REPLY_TOO_LARGE = problemFields({
  code: 'reply_too_large',
  detail: `The results would pass ${MAX_BULK_BYTES} bytes; get this entry in another request.`,
});

export const batchRoute = defineRoute({
  name: 'POST /v1/batch',
  summary: 'Run many operations in order',
  access: 'read',
  fields: {
    ops: required(opList, 'The operations.'),
    atomic: optional(flag, 'Only false is supported.'),
  },
  body: { holds: 'arguments', maxBytes: () => MAX_BULK_BYTES },
  async handle({ args, access }, { store, settings }) {
    if (args.atomic) {
      throw new Refusal('unsupported', 'Atomic batches are not supported; leave "atomic" out.');
    }
    const operations: DataOperation[] = [];
    for (const given of args.ops) {
      const operation = readOp(given, operations.length, settings.maxValueBytes);
      if (operation.op !== 'counter.get' && operation.op !== 'cache.get') requireWrite(access);
      if (operations.push(operation) % OPS_PER_SLICE === 0) await yieldToOthers();
    }
    const results = await run(operations, store);
    return { status: 200, headers: JSON_HEADERS, body: `{"results":[${results.join(',')}]}` };
  },
});

/** Gives each result as JSON text. */
async function run(operations: DataOperation[], store: Store): Promise<string[]> {
  const results: string[] = [];
  let replyBytes = 0;
  let yieldedAtBytes = 0;
  for (const operation of operations) {
    let fields = REPLY_TOO_LARGE;
    if (operation.op !== 'cache.get' || replyBytes <= MAX_BULK_BYTES) {
      const pending = store.execute(operation);
      fields = resultFields(pending instanceof Promise ? await pending : pending);
    }
    const json = `{${jsonMembers(fields)}}`;
    replyBytes += operation.op === 'cache.get' ? Buffer.byteLength(json) : json.length;
    results.push(json);
    if (
      results.length % OPS_PER_SLICE === 0 ||
      replyBytes - yieldedAtBytes > REPLY_BYTES_PER_SLICE
    ) {
      yieldedAtBytes = replyBytes;
      await yieldToOthers();
    }
  }
  return results;
}

function resultFields(result: DataResult): ReplyFields {
  if (!isSuccess(result)) return problemFields(problemOf(result));
  const status = statusOf(result);
  switch (result.outcome) {
    case 'counter':
      return { status, ...counterFields(result) };
    case 'entry':
      // Escaped, a larger value could outgrow the longest string that the runtime can hold.
      if (result.value.length > MAX_BULK_BYTES) return REPLY_TOO_LARGE;
      return { status, ...entryFields(result) };
    case 'stored':
      return { status, etag: result.etag };
    case 'done':
      return { status };
  }
}

function entryFields({
  value,
  contentType,
  contentEncoding,
  etag,
  ttlMs,
}: CacheEntry): ReplyFields {
  return {
    ...(isUtf8(value) ? { value: value.toString() } : { valueBase64: value.toString('base64') }),
    contentType: contentType ?? DEFAULT_CONTENT_TYPE,
    contentEncoding,
    etag,
    ttlMs,
  };
}
