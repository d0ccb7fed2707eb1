import { proxiedKeyOf, type Route } from '../route.js';
import type { Head } from './head.js';

/** The lane holds a body whole before it asks who sent it, so it takes only small ones. */
export const MAX_BODY_BYTES = 32 * 1024;

const PROXIED_METHODS = ['GET', 'POST', 'PUT', 'PATCH', 'DELETE'];

export interface LaneRequest {
  head: Head;
  route: Route;
  key: string | undefined;
  query: string;
  bodyBytes: number;
}

/** Tells which requests the lane answers, and with which route. */
export class LaneRoutes {
  private readonly plain: { route: Route; prefix: string; hasKey: boolean }[];
  private readonly forProxies: Route[];

  constructor(routes: readonly Route[]) {
    const own = routes.filter(({ isOnFastLane }) => isOnFastLane);
    this.forProxies = own.filter(({ isForProxies }) => isForProxies);
    this.plain = own
      .filter(({ isForProxies }) => !isForProxies)
      .map((route) => ({
        route,
        prefix: route.path.replace('{key}', ''),
        hasKey: route.path.endsWith('{key}'),
      }));
  }

  /** Gives `undefined` for a request that is Fastify's to answer. */
  recognise(head: Head): LaneRequest | undefined {
    const { method, target, pathEnd, block } = head;
    const { isPlain, bodyBytes } = block;
    if (!isPlain || bodyBytes === 'chunked' || bodyBytes > MAX_BODY_BYTES) return undefined;
    if (!head.isTargetPlain) return undefined;
    for (const { route, prefix, hasKey } of this.plain) {
      if (method !== route.method || !target.startsWith(prefix)) continue;
      if (hasKey === (pathEnd === prefix.length)) continue;
      const key = hasKey ? decodeKey(target.slice(prefix.length, pathEnd)) : undefined;
      if (hasKey && key === undefined) return undefined;
      return { head, route, key, query: target.slice(pathEnd + 1), bodyBytes };
    }
    // A route for proxies needs no body, and Node answers without waiting for one.
    if (bodyBytes > 0 || !PROXIED_METHODS.includes(method)) return undefined;
    for (const route of this.forProxies) {
      const key = proxiedKeyOf(route, target);
      if (key !== undefined) return { head, route, key, query: '', bodyBytes };
    }
    return undefined;
  }
}

function decodeKey(sent: string): string | undefined {
  if (!sent.includes('%')) return sent;
  try {
    return decodeURIComponent(sent);
  } catch {
    return undefined;
  }
}
