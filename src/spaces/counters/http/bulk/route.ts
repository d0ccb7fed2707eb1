import { setImmediate as yieldToOthers } from 'node:timers/promises';
import { charsetOf } from '../../../../http/input/body.js';
import { readSession, SESSION_FIELDS } from '../../../../http/input/session.js';
import { about, COUNT, json, listOf, record, TEXT } from '../../../../http/openapi/shapes.js';
import { type Problem, problemReply, Refusal } from '../../../../http/replies/problem.js';
import { JSON_HEADERS, jsonReply, type Reply } from '../../../../http/replies/reply.js';
import { defineRoute, MAX_BULK_BYTES } from '../../../../http/route.js';
import { findOutOfScope, outOfScope } from '../../../../http/scope.js';
import type { Grant } from '../../../../http/tokens.js';
import type { Sequenced } from '../../../../store/operations.js';
import type { Failure } from '../../../../store/results.js';
import type { Store } from '../../../../store/store.js';
import type { IncrementRefused } from '../../operations.js';
import { INCREMENT_PROBLEMS, problemOfCounter } from '../replies.js';
import { type LineIncrement, readLines } from './lines.js';
import { readTableChoices, spellArgument, TABLE_FIELDS } from './table-arguments.js';
import { readTable } from './table.js';

/** Up to this size the checked lines are kept. A longer body is read twice, to bound memory. */
const MAX_KEPT_BODY_BYTES = 64 * 1024;
/** A short body runs without a pause: lines that are kept across one cost the garbage collector more. */
const LINES_PER_TURN = 2048;
/** A slice of blank lines is work too. */
const LEAST_LINES_PER_SLICE = 1024;

const BODY = {
  description: 'Lines of "key" or "key<TAB>by", or a table. It may be gzipped.',
  required: true,
  content: {
    'text/plain': { schema: TEXT, example: 'apples\npears\t3\n' },
    'text/csv': { schema: TEXT, example: 'key,count\napples,1\npears,3\n' },
    'text/tab-separated-values': { schema: TEXT, example: 'key\tcount\napples\t1\npears\t3\n' },
  },
};

const APPLIED = json(
  'Everything took effect.',
  record(
    { applied: COUNT },
    { warnings: about(listOf(TEXT), 'What was left out of a table, or had to be guessed.') },
  ),
);

export const linesRoute = defineRoute({
  name: 'POST /v1/counters',
  summary: 'Add to many counters, one per line or row of a table',
  access: 'write',
  isOnFastLane: true,
  fields: { ...TABLE_FIELDS, ...SESSION_FIELDS },
  body: { holds: 'text', maxBytes: () => MAX_BULK_BYTES, shape: BODY },
  replies: { 200: APPLIED },
  problems: [...INCREMENT_PROBLEMS, 'invalid_line'],
  async handle(request, { store }) {
    const { args, body, headers, grant } = request;
    const table = readTableChoices(args, headers['content-type']);
    const sequenced = readSession(request, table ? `table ${table.separator}` : 'lines');
    refuseOtherFormats(body, headers['content-type']);
    const charset = charsetOf(headers['content-type']);
    const warnings: string[] = [];
    const warn = (message: string): void => {
      if (!warnings.includes(message)) warnings.push(message);
    };
    const read = (): Iterable<LineIncrement[]> =>
      table
        ? readTable(body, charset, { ...table, spell: spellArgument, warn })
        : readLines(body, charset);
    if (body.length <= MAX_KEPT_BODY_BYTES)
      return apply([...inScope(read(), grant)], store, sequenced, warnings);

    const check = inScope(read(), grant);
    while (!check.next().done) await yieldToOthers();
    return apply(read(), store, sequenced, warnings);
  },
});

/** The store would refuse such a line too, but only after the slices before it had been counted. */
function* inScope(
  slices: Iterable<LineIncrement[]>,
  grant: Grant,
): Generator<LineIncrement[], void> {
  for (const slice of slices) {
    const line = findOutOfScope(grant, slice)?.line;
    if (line === undefined) yield slice;
    else
      throw new Refusal('out_of_scope', `On line ${line}: ${outOfScope(grant).message}`, {
        fields: { line },
      });
  }
}

/** Nearly any text is a list of keys, so these would be counted as junk instead of failing. */
function refuseOtherFormats(body: Buffer, contentType = ''): void {
  if (/^multipart\//i.test(contentType)) {
    throw new Refusal(
      'unsupported_media_type',
      'Send the lines as the body itself (curl --data-binary @file), not as a multipart form.',
    );
  }
  if (/^application\/json/i.test(contentType) && /^\s*[[{]/.test(body.toString('utf8', 0, 64))) {
    throw new Refusal(
      'unsupported_media_type',
      'This route takes lines of text; send them as text/plain, or send JSON to /v1/batch.',
    );
  }
}

async function apply(
  slices: Iterable<LineIncrement[]>,
  store: Store,
  sequenced: Sequenced | undefined,
  warnings: string[],
): Promise<Reply> {
  let applied = 0;
  let workSinceTurn = 0;
  for (const increments of slices) {
    if (workSinceTurn >= LINES_PER_TURN) {
      await yieldToOthers();
      workSinceTurn = 0;
    }
    workSinceTurn += Math.max(increments.length, LEAST_LINES_PER_SLICE);
    const { applied: count, cause } = await store.incrementMany(
      increments,
      sequenced && { ...sequenced, offset: applied },
    );
    applied += count;
    if (cause)
      return stopped(
        problemOfCounter(cause as IncrementRefused | Failure),
        increments[count].line,
        applied,
      );
  }
  if (warnings.length === 0) return jsonReply({ applied });
  return { status: 200, headers: JSON_HEADERS, body: JSON.stringify({ applied, warnings }) };
}

function stopped(problem: Problem, line: number, applied: number): Reply {
  return problemReply({
    ...problem,
    detail: `Stopped at line ${line}; the lines before it took effect. ${problem.detail}`,
    fields: { ...problem.fields, applied, line },
  });
}
