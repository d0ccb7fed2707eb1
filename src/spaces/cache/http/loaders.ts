import { checkKey } from '../../../http/input/kinds.js';
import { ENTRY_OR_UNCHANGED, STORE_PROBLEMS } from '../../../http/openapi/replies.js';
import { type Problem, problemReply, Refusal } from '../../../http/replies/problem.js';
import { defineRoute } from '../../../http/route.js';
import { quote } from '../../../text/quote.js';
import { inAcceptedCoding } from './content-coding.js';
import { problemOfAnswer } from './problems.js';
import { cacheStatus, readConditions, valueReply } from './replies.js';

/** A loader's callers have no "wait" to raise. */
const WAITED_TOO_LONG: Problem = {
  code: 'load_timed_out',
  detail: "Another caller has held the key's lease for longer than a load may take.",
};

export const loaderRoute = defineRoute({
  name: 'GET /v1/loaders/{name}/{key}',
  summary: 'Read an entry, loading it if it is absent',
  access: 'read',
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
