import type { Batcher } from './batching/batcher.js';
import type { Reader } from './batching/operation.js';
import { serialisable } from './http/replies.js';
import type { Call, Transport } from './http/transport.js';
import { keyPath, narrow, opJson } from './http/wire.js';
import { clearCheck, optionsCheck } from './options.js';
import type { ClearOptions, ListOptions, ReadOptions } from './types.js';

const checkRead = optionsCheck('snapshot');
const checkList = optionsCheck('prefix', 'snapshot', 'pageSize');
const checkClear = clearCheck('prefix', 'all');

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
    const { prefix, snapshot, pageSize = 1000 } = options;
    const limit = narrow(pageSize);
    let cursor: string | undefined;
    do {
      const page = await this.transport.json<{ items: Listed[]; cursor: string | null }>(
        { method: 'GET', path: `/v1/${this.route}`, query: { prefix, snapshot, limit, cursor } },
        options,
      );
      yield* page.items.map(serialisable);
      cursor = page.cursor ?? undefined;
    } while (cursor !== undefined);
  }

  /** Deletes many keys, and gives how many. To delete a limit's key is to forget all its usage. */
  async clear(options: ClearOptions): Promise<number> {
    checkClear(options);
    const { prefix, all } = options as { prefix?: string; all?: true };
    const call = { method: 'DELETE', path: `/v1/${this.route}`, query: { prefix, all } } as const;
    return (await this.transport.json<{ deleted: number }>(call, options)).deleted;
  }

  protected read<T>(op: string, key: string, options: ReadOptions, reader: Reader<T>): Promise<T> {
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
  }
}
