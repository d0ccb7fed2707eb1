import type { KeySpace, Listed, SavedItem, SavedSpace } from '../key-spaces.js';
import { type Failure, isFailure } from '../results.js';
import type { BadCursor, Cleared, ReadWalkRequest, WalkRequest, WalkResult } from '../walks.js';
import { onlyKeyOf } from '../walks.js';
import { resultOf, runSpread } from './bulk.js';
import { failureOf } from './client.js';
import type { Interpreter, UnitReply } from './interpreter.js';
import { scanKeys, type Scanned } from './scanner.js';
import type { KeyReader, RedisSpaces } from './spaces.js';

/** A page of a dump holds its values, which are of any size. */
const MAX_VALUES_PER_PAGE = 16;

/** Goes through a key space a page at a time: SCAN finds the keys, and scripts read them. */
export class Walker {
  private readonly interpreter: Interpreter;
  private readonly spaces: RedisSpaces;

  constructor(interpreter: Interpreter) {
    this.interpreter = interpreter;
    this.spaces = interpreter.spaces;
  }

  list<Space extends KeySpace>(
    request: ReadWalkRequest<Space>,
  ): Promise<WalkResult<Listed[Space]>> {
    const space: KeySpace = request.space;
    const { list } = this.spaces.list.modules[space].redis;
    return this.read(request, list as KeyReader<Listed[Space]>);
  }

  dump(request: ReadWalkRequest<SavedSpace>): Promise<WalkResult<SavedItem>> {
    const { dump } = this.spaces.list.modules[request.space].redis;
    const limit = Math.min(request.limit, dump.hasLargeValues ? MAX_VALUES_PER_PAGE : Infinity);
    return this.read<SavedItem>({ ...request, limit }, dump);
  }

  async clear(request: WalkRequest): Promise<Cleared | BadCursor | Failure> {
    const scanned = await this.scan(request);
    if ('outcome' in scanned) return scanned;
    const units = scanned.keys.map((key) => ({
      instructions: [this.spaces.instructionOf(this.spaces.list.removalOf(request.space, key))],
    }));
    const results = ((await runSpread(this.interpreter, units)) as UnitReply[]).map(resultOf);
    const failures = results.filter((result) => isFailure(result));
    const absent = results.filter(({ outcome }) => outcome === 'absent');
    const deleted = results.length - failures.length - absent.length;
    if (failures.length === 0) return { outcome: 'cleared', deleted, cursor: scanned.cursor };
    const failure = failures.find(({ outcome }) => outcome === 'outcome_unknown') ?? failures[0];
    return { outcome: 'cleared', deleted, cursor: scanned.sameCursor, failure };
  }

  private async read<Item>(
    request: ReadWalkRequest<SavedSpace>,
    reader: KeyReader<Item>,
  ): Promise<WalkResult<Item>> {
    if (request.snapshot !== undefined) return { outcome: 'no_snapshots' };
    const only = onlyKeyOf(request);
    const scanned = only === undefined ? await this.scan(request) : { keys: [only], cursor: null };
    if ('outcome' in scanned) return scanned;
    const { keys, cursor } = scanned;
    const units = keys.map((key) => ({
      instructions: [this.spaces.instruction(reader.handler, request.space, key)],
    }));
    const items: Item[] = [];
    for (const [at, reply] of (
      (await runSpread(this.interpreter, units)) as UnitReply[]
    ).entries()) {
      if (reply.status === 'failed') return reply.failure;
      const item = reply.fields.isAtEnd ? undefined : reader.read(keys[at], reply.fields);
      if (item !== undefined) items.push(item);
    }
    return { outcome: 'page', items, cursor };
  }

  private async scan(request: WalkRequest<SavedSpace>): Promise<Scanned | BadCursor | Failure> {
    const letter = this.spaces.letterOf(request.space);
    const scanning = scanKeys(this.interpreter.client, { ...request, letter });
    return (await scanning.catch(failureOf)) ?? { outcome: 'bad_cursor' };
  }
}
