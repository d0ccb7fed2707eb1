/** What counters and cache entries have in common. */
import { clearCheck, optionsCheck } from './options.js';
import { serialisable } from './http/replies.js';
import type { Transport } from './http/transport.js';
import type { ClearOptions, ListOptions } from './types.js';
import { narrow } from './http/wire.js';

const checkList = optionsCheck('prefix', 'snapshot', 'pageSize');
const checkClear = clearCheck('prefix', 'all');

export async function* list<Item extends object>(
  transport: Transport,
  path: string,
  options: ListOptions,
): AsyncGenerator<Item, void> {
  checkList(options);
  const { prefix, snapshot, pageSize = 1000 } = options;
  const limit = narrow(pageSize);
  let cursor: string | undefined;
  do {
    const page = await transport.json<{ items: Item[]; cursor: string | null }>(
      { method: 'GET', path, query: { prefix, snapshot, limit, cursor } },
      options,
    );
    yield* page.items.map(serialisable);
    cursor = page.cursor ?? undefined;
  } while (cursor !== undefined);
}

export async function clear(
  transport: Transport,
  path: string,
  options: ClearOptions,
): Promise<number> {
  checkClear(options);
  const { prefix, all } = options as { prefix?: string; all?: true };
  const call = { method: 'DELETE', path, query: { prefix, all } } as const;
  return (await transport.json<{ deleted: number }>(call, options)).deleted;
}
