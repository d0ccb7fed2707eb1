/** The commands that work on counters, cache entries and limits alike. */
import type { Client, ListOptions } from '../../client/index.js';
import { quote, UsageError } from '../../config/usage-error.js';
import { printable } from '../../runtime/log/terminal.js';
import { type Command, type Flag, type Invocation, PREFIX } from './command.js';
import { reportAbsent } from './keys.js';
import {
  type Cells,
  COUNTER_HEADER,
  csvLine,
  FORMAT,
  jsonLine,
  plural,
  print,
  wantsCsv,
} from './output.js';

const PRINTED_AT_ONCE = 16 * 1024;

const SPACE_FLAGS: Record<string, Flag> = {
  cache: { help: 'cache entries, not counters' },
  limits: { help: 'limits, not counters' },
};

const HEADERS = {
  counters: COUNTER_HEADER,
  cache: ['key', 'bytes', 'ttlMs'],
  limits: ['key', 'policy', 'rule', 'limit', 'per', 'used', 'remaining', 'resetMs'],
};

type Space = keyof typeof HEADERS;

export const list: Command = {
  name: 'list',
  operands: '',
  summary: 'print all counters, entries or limits',
  details: `Prints a line for each key, in no set order, with tabs between its fields:
${Object.entries(HEADERS)
  .map(([space, names]) => `  ${space.padEnd(8)}  ${names.join(', ')}`)
  .join('\n')}
With --json each key is a line of JSON.`,
  example: 'tallycache list --prefix usage: --format csv > usage.csv',
  flags: { prefix: PREFIX, ...SPACE_FLAGS, format: FORMAT },
  async run({ client, flags }) {
    const space = spaceOf(flags);
    const isCsv = wantsCsv(flags);
    const lineOf = isCsv ? csvLine : textLine;
    let text = isCsv ? csvLine(HEADERS[space]) : '';
    for await (const [item, rows] of itemsOf(client, space, { prefix: flags.prefix })) {
      text += flags.json === undefined ? rows.map(lineOf).join('') : jsonLine(item);
      if (text.length < PRINTED_AT_ONCE) continue;
      if (!(await print(text))) return;
      text = '';
    }
    await print(text);
  },
};

export const deleteCommand: Command = {
  name: 'delete',
  operands: '[KEY]',
  summary: 'delete a key, or all that have a prefix',
  details: 'Takes one of KEY, --prefix and --all. For one counter it prints the last value.',
  example: 'tallycache delete --prefix test:',
  flags: { prefix: PREFIX, all: { help: 'every key' }, ...SPACE_FLAGS },
  async run({ client, operands: [key], flags, report }) {
    const { prefix, all } = flags;
    const space = spaceOf(flags);
    if ([key, prefix, all].filter((given) => given !== undefined).length !== 1) {
      throw new UsageError('give one of KEY, --prefix and --all');
    }
    // An unset shell variable gives an empty prefix, which would match every key.
    if (prefix === '') throw new UsageError('--prefix is empty; to delete every key, give --all');
    if (key === undefined) {
      const deleted = await client[space].clear(prefix === undefined ? { all: true } : { prefix });
      return report({ deleted }, `deleted ${plural(deleted, 'key')}\n`);
    }
    if (space === 'limits') {
      throw new UsageError('for one key, use tallycache limit reset KEY');
    }
    if (space === 'cache') {
      if (await client.cache.delete(key)) return report({ deleted: 1 }, '');
      return reportAbsent(`no cache entry ${quote(key)}`, report);
    }
    const counter = await client.counters.delete(key);
    if (counter) return report(counter, `${counter.value}\n`);
    return reportAbsent(`no counter ${quote(key)}; for a cache entry, add --cache`, report);
  },
};

function spaceOf({ cache, limits }: Invocation['flags']): Space {
  if (cache === undefined) return limits === undefined ? 'counters' : 'limits';
  if (limits !== undefined) throw new UsageError('give either --cache or --limits');
  return 'cache';
}

async function* itemsOf(
  client: Client,
  space: Space,
  options: ListOptions,
): AsyncGenerator<[item: object, rows: Cells[]], void> {
  if (space === 'counters') {
    for await (const item of client.counters.list(options)) yield [item, [[item.key, item.value]]];
  } else if (space === 'cache') {
    for await (const item of client.cache.list(options)) {
      yield [item, [[item.key, item.bytes, item.ttlMs]]];
    }
  } else {
    for await (const item of client.limits.list(options)) {
      const rows = item.limits.map(({ policy, rule, limit, per, used, remaining, resetMs }) => {
        return [item.key, policy, rule, limit, per, used, remaining, resetMs];
      });
      yield [item, rows];
    }
  }
}

function textLine(cells: Cells): string {
  return `${cells.map((cell) => printable(String(cell ?? ''))).join('\t')}\n`;
}
