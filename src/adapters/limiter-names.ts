/**
 * Names the limiters of @fastify/rate-limit, which has no names for them. A name starts the keys of its
 * limiter, so it must differ within an application, and be the same in each of its processes.
 */
import type { Client } from '../client/index.js';
import { digestOf } from './keys.js';

/** Leaves a key room for a prefix and a digest. */
const MAX_NAME_BYTES = 900;

/** Those of the plugin's settings that tell limiters apart. */
export interface LimiterSettings {
  max?: unknown;
  timeWindow?: unknown;
  groupId?: string;
  /** The plugin passes this on for a route or a limiter, but not for its global limit. */
  nameSpace?: string;
  /** Only for limits other than the global one. */
  routeInfo?: { method?: string | string[]; url?: string; constraints?: Record<string, unknown> };
}

export interface Limiter {
  readonly scope: string;
  readonly constraints: string;
  readonly timeWindow: unknown;
  /** From 1, among limiters that nothing else tells apart. */
  readonly ordinal: number;
}

const starting = new WeakMap<Client, Map<string, LimiterNames>>();

/** The limiters that an application makes before its first request. */
export class LimiterNames {
  /** An application that is built again, as for each call of a function, gets the same names again. */
  static of(client: Client, prefix: string): LimiterNames {
    const byPrefix = starting.get(client) ?? new Map<string, LimiterNames>();
    let names = byPrefix.get(prefix);
    if (names === undefined || names.#isServing) names = new LimiterNames();
    starting.set(client, byPrefix.set(prefix, names));
    return names;
  }

  readonly #byScope = new Map<string, Limiter[]>();
  #isServing = false;

  /** `plugin` is the global limiter of the same registration. */
  add(settings: LimiterSettings, plugin?: Limiter): Limiter {
    const { timeWindow, nameSpace, routeInfo, groupId } = settings;
    const scope = (nameSpace ? `${JSON.stringify(nameSpace)} ` : '') + scopeOf(settings);
    const isGroup = Boolean(groupId) && routeInfo?.url !== undefined;
    if (isGroup) return { scope, constraints: '', timeWindow, ordinal: plugin?.ordinal ?? 1 };

    const constraints = constraintsOf(settings);
    // Once requests come, the order of new limiters differs between processes.
    if (this.#isServing) return { scope, constraints, timeWindow, ordinal: 1 };
    const others = this.#byScope.get(scope) ?? [];
    const taken = others
      .filter(
        (other) => other.constraints === constraints && mayBeEqual(other.timeWindow, timeWindow),
      )
      .map(({ ordinal }) => ordinal);
    const limiter = { scope, constraints, timeWindow, ordinal: Math.max(0, ...taken) + 1 };
    this.#byScope.set(scope, [...others, limiter]);
    return limiter;
  }

  /** For a limiter's first request. One that is alone in its scope has the scope as its name. */
  nameOf({ scope, constraints, ordinal }: Limiter): string {
    this.#isServing = true;
    const isAlone = this.#byScope.get(scope)?.length === 1;
    const name = (ordinal > 1 ? `${ordinal}:` : '') + (isAlone ? '' : constraints) + scope;
    return Buffer.byteLength(name) > MAX_NAME_BYTES ? `${digestOf(name)}:` : name;
  }
}

function scopeOf({ routeInfo, groupId, max }: LimiterSettings): string {
  if (routeInfo === undefined) return 'all:';
  if (routeInfo.url === undefined) return `max=${typeof max === 'number' ? max : 'any'}:`;
  // The plugin adds the group's id to each key.
  return groupId ? 'group:' : `${String(routeInfo.method)} ${routeInfo.url} `;
}

function constraintsOf({ routeInfo }: LimiterSettings): string {
  const pairs = Object.entries(routeInfo?.constraints ?? {});
  return pairs
    .map(([name, value]) => `${name}=${String(value)} `)
    .sort()
    .join('');
}

/** The service itself keeps windows of different lengths apart. */
function mayBeEqual(a: unknown, b: unknown): boolean {
  return a === b || typeof a === 'function' || typeof b === 'function';
}
