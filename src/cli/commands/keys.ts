/** The commands on one key. */
import { isUtf8 } from 'node:buffer';
import { type ListOptions, ServiceError, type Ttl } from '../../client/index.js';
import { quote, UsageError } from '../../config/usage-error.js';
import { INT64_FORM, parseInt64 } from '../../http/input/kinds.js';
import { printableLines } from '../../runtime/log/terminal.js';
import { isContentHeader } from '../../spaces/cache/http/arguments.js';
import { MAX_VALUE_BYTES } from '../../store/bounds.js';
import { EXIT, Failure } from '../exit.js';
import type { Command, Flag, Invocation } from './command.js';
import { Input } from './input.js';
import { holdLines } from './output.js';

const EXPIRES_AT = { placeholder: 'TIME', help: 'in place of --ttl, such as 2030-01-31T23:00:00Z' };
const CACHE: Flag = { help: 'a cache entry, not a counter' };

export const IDEMPOTENCY_KEY: Flag = {
  placeholder: 'KEY',
  help: "count once if repeated within the service's --idempotency-ttl (default: 2m)",
};

export const get: Command = {
  name: 'get',
  operands: 'KEY',
  summary: 'print a counter, or with --cache an entry',
  details: 'Prints the value. An entry goes to a file or a pipe byte for byte.',
  example: 'tallycache get --cache users/1',
  flags: { cache: CACHE, holds: { help: "after a counter's value, print its holds" } },
  async run({ client, operands: [key = ''], flags, report }) {
    if (flags.holds !== undefined) {
      if (flags.cache !== undefined) throw new UsageError('give either --cache or --holds');
      const item = await listedAs(client.counters, key);
      if (item) return report(item, `${item.value}\n${holdLines(item)}`);
      return reportAbsent(
        `no counter ${quote(key)}; for a limit, use tallycache limit show`,
        report,
      );
    }
    if (flags.cache === undefined) {
      const counter = await client.counters.get(key);
      if (counter) return report(counter, `${counter.value}\n`);
      return reportAbsent(`no counter ${quote(key)}; for a cache entry, add --cache`, report);
    }
    const entry = await client.cache.getEntry(key);
    if (!entry) return reportAbsent(`no cache entry ${quote(key)}`, report);
    const { contentType, etag, ttlMs } = entry;
    const bytes = Buffer.from(entry.bytes);
    const value = isUtf8(bytes)
      ? { value: bytes.toString() }
      : { valueBase64: bytes.toString('base64') };
    const shown = process.stdout.isTTY
      ? printableLines(bytes.toString()).replace(/\n?$/, '\n')
      : bytes;
    await report({ ...value, contentType, etag, ttlMs }, shown);
  },
};

export const set: Command = {
  name: 'set',
  operands: 'KEY [VALUE]',
  summary: 'set a counter, or with --cache an entry',
  details: `Replaces the value and its expiry. With --ttl keep, a counter's expiry stays as it is.
An entry without a VALUE is read from standard input.`,
  example: 'tallycache set --cache logo --type image/png --ttl 1h < logo.png',
  flags: {
    cache: CACHE,
    ttl: { placeholder: 'DURATION', help: 'when it expires, such as 30s or 2h (default: never)' },
    'expires-at': EXPIRES_AT,
    type: { placeholder: 'TYPE', help: 'Content-Type of the entry' },
  },
  async run({ client, operands: [key = '', value], flags, report }) {
    const ttl = flags.ttl as Ttl | undefined;
    const expiresAt = flags['expires-at'];
    const contentType = flags.type;
    if (flags.cache !== undefined) {
      if (contentType !== undefined && !isContentHeader(contentType)) {
        throw new UsageError('--type must be a Content-Type, such as application/json');
      }
      const content = value ?? (await readStandardInput());
      return report(await client.cache.set(key, content, { ttl, expiresAt, contentType }), '');
    }
    if (contentType !== undefined) throw new UsageError('--type needs --cache as well');
    const amount = readInteger(value ?? '', 'without --cache, VALUE');
    const counter = await client.counters.set(key, amount, { ttl, expiresAt });
    await report(counter, `${counter.value}\n`);
  },
};

export const incr: Command = {
  name: 'incr',
  operands: 'KEY [AMOUNT]',
  summary: 'add to a counter, or subtract from it',
  details: 'Adds AMOUNT (default: 1), which may be negative, and prints the new value.',
  example: 'tallycache incr credits:ada -5 --min 0',
  flags: {
    ttl: { placeholder: 'DURATION', help: 'expiry, if the counter has none yet' },
    'expires-at': EXPIRES_AT,
    min: { placeholder: 'N', help: 'refuse a negative increment that would end below this' },
    max: { placeholder: 'N', help: 'refuse a positive increment that would end above this' },
    'idempotency-key': IDEMPOTENCY_KEY,
  },
  async run({ client, operands: [key = '', amount = '1'], flags, report }) {
    const bound = (name: string): bigint | undefined =>
      flags[name] === undefined ? undefined : readInteger(flags[name], `--${name}`);
    try {
      const counter = await client.counters.increment(key, {
        by: readInteger(amount, 'AMOUNT'),
        min: bound('min'),
        max: bound('max'),
        ttl: flags.ttl as Ttl | undefined,
        expiresAt: flags['expires-at'],
        idempotencyKey: flags['idempotency-key'],
      });
      await report(counter, `${counter.value}\n`);
    } catch (error) {
      if (!(error instanceof ServiceError && error.code === 'out_of_bounds')) throw error;
      await report({ error: error.problem }, '');
      const name = amount.trim().startsWith('-') ? 'min' : 'max';
      const message = `the increment would pass --${name} ${bound(name)}; the counter stays at ${error.problem.value}`;
      throw new Failure(message, EXIT.heldBack);
    }
  },
};

/** Only a listing has a key's holds and plans. In order, a key comes before all that start with it. */
export async function listedAs<Item extends { key: string }>(
  space: { list(options: ListOptions): AsyncIterable<Item> },
  key: string,
): Promise<Item | undefined> {
  for await (const item of space.list({ prefix: key, order: 'key', pageSize: 1 }))
    return item.key === key ? item : undefined;
  return undefined;
}

export async function reportAbsent(detail: string, report: Invocation['report']): Promise<never> {
  await report({ error: { code: 'not_found', detail } }, '');
  throw new Failure(detail, EXIT.absent);
}

function readInteger(text: string, name: string): bigint {
  const value = parseInt64(text.trim());
  if (value !== undefined) return value;
  throw new UsageError(`${name} must be ${INT64_FORM}, not ${quote(text)}`);
}

async function readStandardInput(): Promise<Buffer> {
  const input = new Input(undefined);
  const chunks: Buffer[] = [];
  for await (const chunk of input.chunks()) {
    if (input.bytesRead > MAX_VALUE_BYTES) {
      throw new Failure(`the value is larger than ${MAX_VALUE_BYTES} bytes`);
    }
    chunks.push(chunk);
  }
  return Buffer.concat(chunks);
}
