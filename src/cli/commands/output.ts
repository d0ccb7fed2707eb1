/** What commands print: results as text, JSON or CSV, and their progress. */
import type { ListedCounter, ListedLimits } from '../../client/index.js';
import { oneOf, readAs } from '../../config/reading/value-types.js';
import { UsageError } from '../../config/usage-error.js';
import { printable, printableLines } from '../../runtime/log/terminal.js';
import { csvHeader, csvRow } from '../../text/table/cells.js';
import { cannot } from '../exit.js';
import type { Flag, Invocation } from './command.js';

/** Writes to standard output. Resolves to false if its reader has left. */
export async function print(data: string | Uint8Array): Promise<boolean> {
  const error = await new Promise<NodeJS.ErrnoException | null | undefined>((resolve) => {
    process.stdout.write(data, resolve);
  });
  if (error && error.code !== 'EPIPE') throw cannot('write to standard output', error);
  return !error;
}

export function jsonLine(data: object): string {
  return `${printable(toJson(data))}\n`;
}

/** Like `JSON.stringify`, but a bigint is an exact literal, as in the service's replies. */
function toJson(value: unknown): string {
  if (typeof value === 'bigint') return String(value);
  if (Array.isArray(value)) return `[${value.map(toJson).join(',')}]`;
  if (typeof value !== 'object' || value === null) return JSON.stringify(value);
  const fields = Object.entries(value).filter(([, field]) => field !== undefined);
  return `{${fields.map(([name, field]) => `${JSON.stringify(name)}:${toJson(field)}`).join(',')}}`;
}

/** A word for what the line is about, and then `name=value` for each field that is set. */
export function factLine(kind: string, fields: object): string {
  const pairs = Object.entries(fields)
    .filter(([, value]) => value !== undefined && value !== null)
    .map(([name, value]: [string, unknown]) => {
      const isBare = typeof value === 'string' && /^[^\s"=]+$/.test(value);
      return `${name}=${isBare ? value : toJson(value)}`;
    });
  return `${printable([kind, ...pairs].join(' '))}\n`;
}

export function holdLines({ held, holdCount, holds }: ListedCounter | ListedLimits): string {
  if (holds === undefined) return '';
  const each = holds.map((hold) => factLine('hold', hold));
  return factLine('holds', { count: holdCount, held }) + each.join('');
}

export function plural(count: number, noun: string): string {
  return `${count} ${noun}${count === 1 ? '' : 's'}`;
}

export type Cells = Parameters<typeof csvRow>[0];

export const FORMAT: Flag = {
  placeholder: 'text|csv',
  help: 'csv is for a spreadsheet (default: text)',
};

/** Only these two columns, so that `count` can read the output back. */
export const COUNTER_HEADER = ['key', 'value'];

export function wantsCsv({ format = 'text', json }: Invocation['flags']): boolean {
  const isCsv = readAs(oneOf('FORMAT', ['text', 'csv']), format, '--format') === 'csv';
  if (isCsv && json !== undefined) throw new UsageError('give either --format csv or --json');
  return isCsv;
}

export function csvLine(cells: Cells): string {
  return escapedOnTerminal(csvRow(cells));
}

function escapedOnTerminal(csv: string): string {
  return process.stdout.isTTY ? printableLines(csv) : csv;
}

function textLine(cells: Cells): string {
  return `${cells.map((cell) => printable(String(cell ?? ''))).join('\t')}\n`;
}

/** An item as --json prints it, and as rows of text or CSV. */
export type Listed = [item: object, rows: Cells[]];

const PRINTED_AT_ONCE = 16 * 1024;

/** Prints items as they come, until the reader leaves. Only CSV has the header. */
export async function printListing(
  header: string[],
  items: AsyncIterable<Listed>,
  flags: Invocation['flags'],
): Promise<void> {
  const isCsv = wantsCsv(flags);
  const lineOf = isCsv ? csvLine : textLine;
  let text = isCsv ? escapedOnTerminal(csvHeader(header)) : '';
  for await (const [item, rows] of items) {
    text += flags.json === undefined ? rows.map(lineOf).join('') : jsonLine(item);
    if (text.length < PRINTED_AT_ONCE) continue;
    if (!(await print(text))) return;
    text = '';
  }
  await print(text);
}

const TERMINAL_INTERVAL_MS = 200;
const LOG_INTERVAL_MS = 2000;
const CLEAR_LINE = '\r\x1b[K';

/** One line on standard error: rewritten on a terminal, and repeated elsewhere if asked for. */
export class Progress {
  readonly #isShown: boolean;
  #nextAtMs = 0;

  constructor(flag: string | undefined) {
    this.#isShown = flag !== undefined || process.stderr.isTTY;
  }

  show(activity: string, bytes: number, totalBytes?: number): void {
    if (!this.#isShown || performance.now() < this.#nextAtMs) return;
    const { isTTY } = process.stderr;
    this.#nextAtMs = performance.now() + (isTTY ? TERMINAL_INTERVAL_MS : LOG_INTERVAL_MS);
    const share = totalBytes ? ` (${Math.min(100, Math.floor((100 * bytes) / totalBytes))}%)` : '';
    const text = `${activity}: ${(bytes / 2 ** 20).toFixed(1)} MiB${share}`;
    process.stderr.write(isTTY ? CLEAR_LINE + text : `${text}\n`);
  }

  end(): void {
    if (this.#nextAtMs > 0 && process.stderr.isTTY) process.stderr.write(CLEAR_LINE);
  }
}
