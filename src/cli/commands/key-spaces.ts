/** The commands that work on counters, cache entries and limits alike. */
import type { ClearOptions, Client, ListOptions } from '../../client/index.js';
import { oneOf, readAs } from '../../config/reading/value-types.js';
import { quote, UsageError } from '../../config/usage-error.js';
import { type Command, FILTER_FLAGS, filterOf, type Flag, type Invocation } from './command.js';
import { reportAbsent } from './keys.js';
import { COUNTER_HEADER, FORMAT, type Listed, plural, printListing } from './output.js';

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
  details: `Prints a line for each key, with tabs between its fields:
${Object.entries(HEADERS)
  .map(([space, names]) => `  ${space.padEnd(8)}  ${names.join(', ')}`)
  .join('\n')}
With --json each key is a line of JSON. Keys are in order only with --order, --from or --to.`,
  example: 'tallycache list --prefix usage: --format csv > usage.csv',
  flags: {
    ...FILTER_FLAGS,
    order: { placeholder: 'key', help: 'in ascending order of the keys' },
    ...SPACE_FLAGS,
    format: FORMAT,
  },
  async run({ client, flags }) {
    const space = spaceOf(flags);
    const order =
      flags.order === undefined
        ? undefined
        : readAs(oneOf('ORDER', ['key'] as const), flags.order, '--order');
    const items = itemsOf(client, space, { ...filterOf(flags), order });
    await printListing(HEADERS[space], items, flags);
  },
};

export const deleteCommand: Command = {
  name: 'delete',
  operands: '[KEY]',
  summary: 'delete a key, or many',
  details: `Takes KEY, or --all, or any of --prefix, --from, --to and --match.
For one counter it prints the last value.`,
  example: 'tallycache delete --prefix test:',
  flags: { ...FILTER_FLAGS, all: { help: 'every key' }, ...SPACE_FLAGS },
  async run({ client, operands: [key], flags, report }) {
    const space = spaceOf(flags);
    const filters = Object.keys(FILTER_FLAGS).filter((name) => flags[name] !== undefined);
    if ([key, filters.at(0), flags.all].filter((given) => given !== undefined).length !== 1) {
      throw new UsageError('give KEY, or --all, or any of --prefix, --from, --to and --match');
    }
    // An unset shell variable gives an empty flag, which would narrow nothing.
    const empty = filters.find((name) => flags[name] === '');
    if (empty) throw new UsageError(`--${empty} is empty; to delete every key, give --all`);
    if (key === undefined) {
      const which = filters.length === 0 ? { all: true } : filterOf(flags);
      const deleted = await client[space].clear(which as ClearOptions);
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
): AsyncGenerator<Listed, void> {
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
      // A key may have only holds or a plan.
      yield [
        item,
        rows.length > 0 ? rows : [HEADERS.limits.map((_, at) => (at ? undefined : item.key))],
      ];
    }
  }
}
