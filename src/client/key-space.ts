import type { Batcher } from './batching/batcher.js';
import { opJson } from './batching/op-json.js';
import { type Reader, rejectingOnThrow } from './batching/operation.js';
import { serialisable } from './http/replies.js';
import type { Call, Transport } from './http/transport.js';
import { filterQuery, keyPath, narrow, type Query } from './http/wire.js';
import { clearCheck, optionsCheck } from './options.js';
import type { CallOptions, ClearOptions, ListOptions, ReadOptions } from './types.js';

const checkRead = optionsCheck('snapshot');
const checkList = optionsCheck('prefix', 'from', 'to', 'match', 'order', 'snapshot', 'pageSize');
const checkClear = clearCheck('prefix', 'from', 'to', 'match', 'all');

/** What counters, cache entries and limits have in common. `Listed` is an item of a listing. */
export abstract class KeySpace<Listed extends object> {
  protected readonly transport: Transport;
  protected readonly batcher: Batcher;
  /** What follows `/v1/` in its paths. */
  protected abstract readonly route: string;

  constructor(transport: Transport, batcher: Batcher) {
    this.transport = transport;
    this.batcher = batcher;
  }

  async *list(options: ListOptions = {}): AsyncGenerator<Listed, void> {
    checkList(options);
    const { order, snapshot, pageSize = 1000 } = options;
    const query = { ...filterQuery(options), order, snapshot, limit: narrow(pageSize) };
    yield* this.readPages<Listed>(`/v1/${this.route}`, 'items', query, options);
  }

  /** Deletes many keys, and gives how many. To delete a limit's key is to forget all its usage. */
  async clear(options: ClearOptions): Promise<number> {
    checkClear(options);
    const query = { ...filterQuery(options), all: (options as { all?: true }).all };
    const call = { method: 'DELETE', path: `/v1/${this.route}`, query } as const;
    return (await this.transport.json<{ deleted: number }>(call, options)).deleted;
  }

  /** Follows the cursors of a reply that has its items in `field`. */
  protected async *readPages<Item extends object>(
    path: string,
    field: 'items' | 'groups',
    query: Query,
    options: CallOptions,
  ): AsyncGenerator<Item, void> {
    type Page = Record<typeof field, Item[]> & { cursor?: string | null };
    let cursor: string | undefined;
    do {
      const call = { method: 'GET', path, query: { ...query, cursor } } as const;
      const page = await this.transport.json<Page>(call, options);
      yield* page[field].map(serialisable);
      cursor = page.cursor ?? undefined;
    } while (cursor !== undefined);
  }

  protected read<T>(op: string, key: string, options: ReadOptions, reader: Reader<T>): Promise<T> {
    return rejectingOnThrow(() => {
      checkRead(options);
      const { snapshot } = options;
      // A read from a snapshot gets a request of its own.
      const json = snapshot === undefined ? opJson(op, key) : undefined;
      const alone = (): Call => ({
        method: 'GET',
        path: keyPath(this.route, key),
        query: { snapshot },
      });
      return this.batcher.run({ safety: 'read', json, alone, reader }, options);
    });
  }
}
