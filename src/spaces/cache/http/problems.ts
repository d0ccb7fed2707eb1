/** What the cache's refusals mean in HTTP. */
import { type ByOutcome, problemOf } from '../../../http/replies/outcomes.js';
import { problemsWith, retryAfter } from '../../../http/replies/outcomes.js';
import type { Problem } from '../../../http/replies/problem.js';
import type { Failure } from '../../../store/results.js';
import type { LoadFailure, NotFound, Unanswered } from '../memo/answers.js';
import type { LeaseLost, UnexpectedEntry } from '../operations.js';

export const PROBLEM_STATUSES = {
  unknown_loader: 404,
  lease_lost: 409,
  still_computing: 409,
  load_failed: 502,
  load_too_large: 502,
  load_timed_out: 504,
};

declare module '../../../http/replies/problem.js' {
  interface SpaceProblemCodes {
    cache: keyof typeof PROBLEM_STATUSES;
  }
}

export const REFUSALS: ByOutcome<UnexpectedEntry | LeaseLost, Problem> = {
  precondition_failed: () => ({
    code: 'precondition_failed',
    detail: 'The entry does not meet the condition; read it again for its current ETag.',
  }),
  lease_lost: () => ({
    code: 'lease_lost',
    detail: 'The lease ran out, or the key was written meanwhile; ask for a lease again.',
  }),
};

export const problemOfEntry = problemsWith(REFUSALS);

/** For each way in which compute-if-absent can end without a value. */
export function problemOfAnswer(answer: NotFound | LoadFailure | Unanswered | Failure): Problem {
  const headers = retryAfter(1);
  switch (answer.outcome) {
    case 'not_found':
      return { code: 'not_found', detail: 'The loader has no value for this key.' };
    case 'failed':
      return { code: 'load_failed', detail: `The loader ${answer.reason}.` };
    case 'too_large':
      return { code: 'load_too_large', detail: `The loader ${answer.reason}.` };
    case 'timed_out':
      return { code: 'load_timed_out', detail: `The loader ${answer.reason}.` };
    case 'overloaded':
      return { code: 'busy', detail: `The loader ${answer.reason}; try again later.`, headers };
    case 'too_many_waiters':
      return { code: 'busy', detail: 'Too many callers are waiting; try again later.', headers };
    case 'stopping':
      return { code: 'not_ready', detail: 'The service is stopping; ask again.', headers };
    // A caller who left reads no reply, and must not show in the metrics as a fault of ours.
    case 'caller_left':
    case 'still_computing':
      return {
        code: 'still_computing',
        detail: 'Another caller is still computing the value; ask again, or raise "wait".',
        headers,
      };
    default:
      return problemOf(answer);
  }
}
