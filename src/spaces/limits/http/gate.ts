import type { AppContext } from '../../../http/context.js';
import { type HeaderShape, STORE_PROBLEMS } from '../../../http/openapi/shapes.js';
import { problemReply } from '../../../http/replies/problem.js';
import type { Reply } from '../../../http/replies/reply.js';
import { andThen, defineRoute, type Peer } from '../../../http/route.js';
import type { ResultByOperation } from '../../../store/key-spaces.js';
import { timeOfDayMs } from '../../../store/test-clock.js';
import { quote } from '../../../text/quote.js';
import { NEVER_MS, tightestOf } from '../judge.js';
import type { LimitTake } from '../operations.js';
import type { Policy } from '../rule.js';
import { addressKey, callerKey } from './caller-key.js';
import { LIMIT, limitReply, problemOfLimit, RATE_LIMIT_HEADERS } from './replies.js';

/** The policies that this thread need not warn about again. */
const warned = new WeakSet<Policy>();

const HEADERS: readonly HeaderShape[] = [
  ...RATE_LIMIT_HEADERS,
  { name: 'X-RateLimit-Limit', description: 'The limit of the tightest rule.' },
  { name: 'X-RateLimit-Remaining', description: 'What remains under that rule.' },
  {
    name: 'X-RateLimit-Reset',
    description: 'When all is available again under that rule, in seconds since 1970.',
  },
];

export const gateRoute = defineRoute({
  name: 'GET /v1/gate/{policy}',
  summary: "Take 1 for a proxy's caller, with any method and any further path",
  access: 'write',
  isOnFastLane: true,
  isForProxies: true,
  fields: {},
  pathParameters: { policy: 'A policy of the config file. Its denyStatus replaces the 429.' },
  replies: { 200: { ...LIMIT, headers: HEADERS } },
  problems: [...STORE_PROBLEMS, 'unknown_policy', 'rate_limited', 'limits_full', 'clocks_disagree'],
  problemHeaders: (status) => (status === 429 ? HEADERS : []),
  handle({ key: name, headers, peer }, context) {
    const { store, settings, monitor } = context;
    const policy = settings.policies?.get(name);
    if (policy === undefined) {
      const detail = `There is no policy ${quote(name)}; add it under "limits" in the config file.`;
      return problemReply({ code: 'unknown_policy', detail });
    }
    const key = callerKey(policy, headers) ?? proxyKey(policy, peer, context);
    const take: LimitTake = { op: 'limit.take', key, ruleSet: policy, cost: 1, force: false };
    return andThen(store.execute(take), (result) => {
      monitor.recordTake(take, result);
      return gateReply(policy, result);
    });
  },
});

/** For a caller whom the proxy does not name. */
function proxyKey(policy: Policy, peer: Peer, { monitor, logger }: AppContext): string {
  const key = addressKey(peer.remoteAddress ?? '');
  if (warned.has(policy)) return key;
  warned.add(policy);
  if (monitor.claimGateWarning?.(policy.policy) ?? true) {
    logger.warn(
      { policy: policy.policy, key },
      "the gate got no X-Forwarded-For, so all such callers share the limit of the proxy's address; have the proxy send that header",
    );
  }
  return key;
}

function gateReply(policy: Policy, result: ResultByOperation['limit.take']): Reply {
  const reply = limitReply(policy, result);
  if (!('standings' in result)) return reply;
  const { limit, remaining, resetMs, retryAfterMs } = tightestOf(result.standings);
  const headers = Object.assign({}, reply.headers, {
    'x-ratelimit-limit': String(limit),
    'x-ratelimit-remaining': String(remaining),
    ...(retryAfterMs !== NEVER_MS && {
      'x-ratelimit-reset': String(Math.ceil((timeOfDayMs() + resetMs) / 1000)),
    }),
    // A proxy that caches this reply would let everybody pass, or nobody.
    'cache-control': 'no-store',
  });
  const { status, body } =
    result.outcome === 'limit' ? reply : problemReply(problemOfLimit(result), policy.denyStatus);
  return { status, headers, body };
}
