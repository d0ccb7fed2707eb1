/**
 * Where the user is, as the URL's fragment says: `#keys?prefix=a:`. A fragment works under any
 * proxy's path, and is sent to no server, so the keys in it reach no log.
 */
import { withQuery } from './api.js';
import { userNumber } from './token.js';

export type Query = Record<string, string | undefined>;
export type Space = 'counters' | 'cache' | 'limits';

export interface Place {
  /** '' for the overview. */
  view: string;
  query: Query;
}

export interface View {
  /** Called each time that the place changes, and when the connection comes back. */
  show(query: Query): void;
  /** Stops its requests. */
  hide(): void;
  /** Drops all that it has read, and all that the user has typed. */
  clear(): void;
}

const listeners: (() => void)[] = [];

export function here(): Place {
  const [, view, query] = /^#?([^?]*)\??(.*)$/s.exec(location.hash) as string[];
  return { view, query: Object.fromEntries(new URLSearchParams(query)) };
}

export function hrefOf(view: string, query: Query = {}): string {
  return `#${withQuery(view, query).replaceAll('%3A', ':')}`;
}

/** Leads to the page for keys, with this key searched for and open. */
export function keyHref(space: Space, key: string): string {
  return hrefOf('keys', { prefix: key, open: space, key });
}

export function go(view: string, query: Query, { replace = false } = {}): void {
  const href = hrefOf(view, query);
  const isNew = !replace && href !== location.hash;
  history[isNew ? 'pushState' : 'replaceState'](userNumber(), '', href);
  arrive();
}

export function onPlace(listener: () => void): void {
  listeners.push(listener);
}

/**
 * A page cannot delete entries of the history. So each bears its user's number, and one of an
 * earlier user is wiped when it is reached.
 */
export function arrive(): void {
  const isOwn = history.state === null || history.state === userNumber();
  history.replaceState(userNumber(), '', isOwn ? location.href : location.pathname);
  for (const listener of listeners) listener();
}

addEventListener('popstate', arrive);
