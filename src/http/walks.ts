/** Long walks over the store, taken a page at a time so that other requests run in between. */
import { setImmediate as yieldToOthers } from 'node:timers/promises';
import type { Awaitable } from '../store/store.js';
import type { Page, WalkResult } from '../store/walks.js';
import { refusalOf } from './replies/outcomes.js';
import { Refusal } from './replies/problem.js';
import type { DisconnectSignal } from './route.js';

export type PageReader<Item> = (cursor: string | undefined) => Awaitable<WalkResult<Item>>;

export const KEYS_PER_CALL = 1024;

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
