import { checkKey } from '../../../http/input/kinds.js';
import { STORE_PROBLEMS } from '../../../http/openapi/shapes.js';
import { type Problem, problemReply, Refusal } from '../../../http/replies/problem.js';
import { defineRoute } from '../../../http/route.js';
import { quote } from '../../../text/quote.js';
import type { LoadOutcome } from '../memo/answers.js';
import type { Memo } from '../memo/memo.js';
import { inAcceptedCoding } from './content-coding.js';
import { COMPUTE_TAG } from './leases.js';
import { problemOfAnswer } from './problems.js';
import { CACHE_STATUS, cacheStatus, ENTRY_OR_UNCHANGED } from './replies.js';
import { readConditions, valueReply } from './replies.js';

export interface LoaderHealth {
  name: string;
  kind: 'http' | 'module';
  /** How its latest load ended. */
  status: 'unused' | 'ok' | 'failing';
  lastSuccessAtMs: number | null;
  lastFailureAtMs: number | null;
  concurrency: number;
  running: number;
  queued: number;
  loads: Record<LoadOutcome, number>;
  collapsed: number;
  stale: number;
}

declare module '../../../http/context.js' {
  interface AppContext {
    memo: Memo;
  }
  interface Monitor {
    loaders(): LoaderHealth[];
    waiters(): number;
  }
}

/** In place of `still_computing`, whose advice to raise "wait" a loader's caller cannot follow. */
const WAITED_TOO_LONG: Problem = {
  code: 'load_timed_out',
  detail: "Another caller has held the key's lease for longer than a load may take.",
};

export const loaderRoute = defineRoute({
  name: 'GET /v1/loaders/{name}/{key}',
  summary: 'Read an entry, loading it if it is absent',
  tag: COMPUTE_TAG,
  access: 'read',
  pathParameters: { name: "The loader's name." },
  fields: {},
  guards: ['if-match', 'if-none-match'],
  replies: ENTRY_OR_UNCHANGED,
  problems: [
    ...STORE_PROBLEMS,
    'not_found',
    'unknown_loader',
    'load_failed',
    'load_too_large',
    'load_timed_out',
    'not_ready',
  ],
  problemHeaders: (status) => (status === 404 || status > 500 ? [CACHE_STATUS] : []),
  async handle({ key: cacheKey, headers, disconnect, reservation }, { memo, settings }) {
    const [name] = cacheKey.split('/', 1);
    const loader = memo.loaders.get(name);
    if (loader === undefined) {
      throw new Refusal('unknown_loader', `There is no loader ${quote(name)}; see /v1/stats.`);
    }
    const key = checkKey(cacheKey.slice(name.length + 1));
    if (!loader.accepts(key)) {
      throw new Refusal('invalid_key', `The key has a ".." that could leave the origin's folder.`);
    }
    const conditions = readConditions(headers);
    const answer = await loader.get(key, disconnect);
    if (answer.outcome === 'value') {
      const reply = valueReply(answer, conditions);
      return inAcceptedCoding(reply, answer, { headers, reservation }, settings.maxValueBytes);
    }

    const problem =
      answer.outcome === 'still_computing' ? WAITED_TOO_LONG : problemOfAnswer(answer);
    // A store that refused the lease gave neither a hit nor a load.
    if (answer.forwarded === undefined && answer.outcome !== 'not_found') {
      return problemReply(problem);
    }
    const status = { 'cache-status': cacheStatus(answer) };
    return problemReply({ ...problem, headers: { ...problem.headers, ...status } });
  },
});
