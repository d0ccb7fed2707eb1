/** Knows which keys the running code is computing, where the runtime can tell, and who waits for them. */
import type { AsyncContext, Platform } from '../platform.js';

interface Computation {
  readonly name: string;
  readonly outer: Computation | undefined;
  /** Work that a computation started may outlive it, and is then not inside it. */
  isOver: boolean;
}

let context: AsyncContext<Computation> | undefined;
let running = 0;

type Listener = (error: unknown) => void;

const listenersByName = new Map<string, Set<Listener>>();

/** Gives the function that ends the listening. */
export function onFailure(name: string, listener: Listener): () => void {
  const listeners = listenersByName.get(name) ?? new Set();
  listenersByName.set(name, listeners.add(listener));
  return () => {
    if (listeners.delete(listener) && listeners.size === 0) listenersByName.delete(name);
  };
}

export function announceFailure(name: string, error: unknown): void {
  for (const listener of listenersByName.get(name) ?? []) listener(error);
}

export function isInsideComputation(name: string): boolean {
  for (let each = context?.getStore(); each; each = each.outer) {
    if (each.name === name && !each.isOver) return true;
  }
  return false;
}

export async function asComputation<T>(
  name: string,
  platform: Platform,
  work: () => T | Promise<T>,
): Promise<T> {
  // Edge runtimes have it as a global.
  const Context =
    platform.AsyncContext ??
    (globalThis as { AsyncLocalStorage?: Platform['AsyncContext'] }).AsyncLocalStorage;
  if (Context === undefined) return work();
  context ??= new Context<Computation>();
  const computation = { name, outer: context.getStore(), isOver: false };
  running++;
  try {
    return await context.run(computation, work);
  } finally {
    computation.isOver = true;
    // Before Node 24, a context that is in use slows down every promise of the process.
    if (--running === 0 && platform.AsyncContext) context.disable?.();
  }
}
