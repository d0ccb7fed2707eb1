import { ROUTES } from '../../service/routes.js';
import { gatePolicyOf, gateRoute } from '../../spaces/limits/http/gate.js';
import type { RouteName } from '../route-names.js';
import type { Route } from '../route.js';
import type { Head } from './head.js';

/** The lane holds a body whole before it asks who sent it, so it takes only small ones. */
export const MAX_BODY_BYTES = 32 * 1024;

const LANE_ROUTE_NAMES: readonly RouteName[] = [
  'POST /v1/counters/{key}',
  'POST /v1/counters',
  'POST /v1/batch',
  'GET /v1/counters/{key}',
  'GET /v1/cache/{key}',
  'PUT /v1/cache/{key}',
  'POST /v1/limits/{key}',
  'GET /v1/limits/{key}',
];

const LANE_ROUTES = ROUTES.filter(({ name }) => LANE_ROUTE_NAMES.includes(name)).map((route) => ({
  route,
  prefix: route.path.replace('{key}', ''),
  hasKey: route.path.endsWith('{key}'),
}));

const GATE_METHODS = ['GET', 'POST', 'PUT', 'PATCH', 'DELETE'];
const ODD_CHARACTER = /[#\x80-\xff]/;

export interface LaneRequest {
  head: Head;
  route: Route;
  key: string | undefined;
  query: string;
  bodyBytes: number;
}

/** Gives `undefined` for a request that is Fastify's to answer. */
export function recognise(head: Head): LaneRequest | undefined {
  const { method, target, block } = head;
  const { isPlain, bodyBytes } = block;
  if (!isPlain || bodyBytes === 'chunked' || bodyBytes > MAX_BODY_BYTES) return undefined;
  for (const { route, prefix, hasKey } of LANE_ROUTES) {
    if (method !== route.method || !target.startsWith(prefix)) continue;
    const mark = target.indexOf('?');
    const rest = target.slice(prefix.length, mark < 0 ? target.length : mark);
    if (hasKey === (rest === '')) continue;
    const key = hasKey ? decodeKey(rest) : undefined;
    if ((hasKey && key === undefined) || ODD_CHARACTER.test(target)) return undefined;
    return { head, route, key, query: mark < 0 ? '' : target.slice(mark + 1), bodyBytes };
  }
  // The gate needs no body, and Node answers without waiting for one.
  const policy =
    GATE_METHODS.includes(method) && bodyBytes === 0 ? gatePolicyOf(target) : undefined;
  if (policy === undefined || ODD_CHARACTER.test(target)) return undefined;
  return { head, route: gateRoute, key: policy, query: '', bodyBytes };
}

function decodeKey(sent: string): string | undefined {
  if (!sent.includes('%')) return sent;
  try {
    return decodeURIComponent(sent);
  } catch {
    return undefined;
  }
}
