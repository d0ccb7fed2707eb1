/** Long walks over the store, taken a page at a time so that other requests run in between. */
import { setImmediate as yieldToOthers } from 'node:timers/promises';
import type { Awaitable, Store } from '../store/store.js';
import type { Page, WalkResult } from '../store/walks.js';
import { refusalOf } from './replies/outcomes.js';
import { Refusal } from './replies/problem.js';
import type { DisconnectSignal } from './route.js';

export type PageReader<Item> = (cursor: string | undefined) => Awaitable<WalkResult<Item>>;

export const KEYS_PER_CALL = 1024;

/** A walk releases its own snapshot. This ends one whose worker died before it could. */
const OWN_SNAPSHOT_TTL_MS = 10 * 60_000;

/** Lets other requests run, and ends this one if its caller has gone meanwhile. */
export async function pause(disconnect: DisconnectSignal): Promise<void> {
  await yieldToOthers();
  // Nobody reads the reply, and it must not show in the metrics as a fault of ours.
  if (disconnect().aborted) throw new Refusal('request_timeout', 'The caller has left.');
}

/** Follows the cursor to the last page. Throws a `Refusal` if the store gives anything else. */
export async function* pages<Item>(
  read: PageReader<Item>,
  disconnect: DisconnectSignal,
  cursor?: string,
): AsyncGenerator<Page<Item>, void> {
  for (;;) {
    const page = await read(cursor);
    if (page.outcome !== 'page') throw refusalOf(page);
    yield page;
    if (page.cursor === null) return;
    cursor = page.cursor;
    await pause(disconnect);
  }
}

/** Walks the caller's snapshot, or else one of its own. If none is to be had, it walks the live keys. */
export async function atOneInstant<Answer>(
  given: string | undefined,
  store: Store,
  walk: (snapshot: string | undefined) => Promise<Answer>,
): Promise<Answer> {
  if (given !== undefined) return walk(given);
  const own = await store.takeSnapshot(OWN_SNAPSHOT_TTL_MS);
  if (own.outcome === 'snapshot') {
    try {
      return await walk(own.id);
    } catch (error) {
      // The caller named no snapshot, so the loss of ours is not theirs to handle.
      if (!(error instanceof Refusal && error.problem.code === 'snapshot_gone')) throw error;
    } finally {
      await store.releaseSnapshot(own.id);
    }
  }
  return walk(undefined);
}
