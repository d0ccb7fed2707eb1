/** An import goes in pieces of whole lines, so that it passes a proxy's limit on bodies. */
import { ConnectionError, hasCode, ServiceError } from '../errors.js';
import type { Transport } from '../http/transport.js';
import { optionsCheck } from '../options.js';
import type { CallOptions } from '../types.js';
import { ByteReader, chunksOf, gunzip } from './byte-reader.js';

/** Below the megabyte that nginx allows by default. */
const PIECE_BYTES = 900_000;
/** No export has a longer line, so the service refuses what is cut off here. */
const MAX_LINE_BYTES = 768 * 2 ** 20;
/** A piece's time-out grows by a millisecond for every so many bytes in it. */
const BYTES_PER_MS = 1000;
const LINE_FEED = 0x0a;
const CARRIAGE_RETURN = 0x0d;

export type ImportSource = string | Uint8Array | Blob | AsyncIterable<Uint8Array>;

export interface ImportOptions extends CallOptions {
  /** For bytes in a legacy code page, such as `windows-1252`. */
  charset?: string;
}

/** The reply to a piece. */
interface Progress {
  /** The keys that all pieces so far have applied. */
  applied: number;
  next?: string;
}

const checkOptions = optionsCheck('charset');

export async function importInto(
  transport: Transport,
  source: ImportSource,
  options: ImportOptions,
): Promise<number> {
  checkOptions(options);
  let reader = new ByteReader(chunksOf(source, 'source'), options.signal);
  let charset = typeof source === 'string' ? undefined : options.charset;
  try {
    // What fits in one piece goes as it is, and the service works out how to read it.
    if (await reader.hasMoreThan(PIECE_BYTES)) {
      if (reader.bytes[0] === 0x1f && reader.bytes[1] === 0x8b)
        reader = new ByteReader(gunzip(reader, transport.platform), options.signal);
      await reader.hasMoreThan(PIECE_BYTES);
      charset = markedEncodingOf(reader.bytes) ?? charset;
    }
    const headers = {
      'content-type': `application/x-ndjson${charset ? `; charset=${charset}` : ''}`,
    };
    for (let progress: Progress = { applied: 0 }; ;) {
      const body = await takePiece(reader, charset);
      const more = (await reader.hasMoreThan(0)) || undefined;
      const waitMs = Math.floor(body.length / BYTES_PER_MS);
      const call = {
        method: 'POST',
        path: '/v1/import',
        query: { from: progress.next, more },
        headers,
        body,
        waitMs,
      } as const;
      const { applied } = progress;
      progress = await transport.json<Progress>(call, options).catch((error: unknown) => {
        throw afterApplying(applied, error);
      });
      if (!more) return progress.applied;
    }
  } finally {
    reader.close();
  }
}

/** The error of one piece must not say that the whole import changed nothing. */
function afterApplying(applied: number, error: unknown): unknown {
  if (applied === 0) return error;
  if (error instanceof ServiceError) error.problem.applied ??= applied;
  if (!hasCode(error, 'unreachable')) return error;
  const { message, cause } = error as ConnectionError;
  return new ConnectionError('connection_lost', message, { cause });
}

/** As many whole lines as fit, or else one line by itself. */
async function takePiece(reader: ByteReader, charset = ''): Promise<Uint8Array> {
  if (!(await reader.hasMoreThan(PIECE_BYTES + 1))) return reader.take(reader.bytes.length);
  const { width, endsLine } = unitsOf(charset.toLowerCase());
  for (let end = PIECE_BYTES; end > 0; end -= width) {
    if (endsLine(reader.bytes, end)) return reader.take(end);
  }
  for (let end = PIECE_BYTES; end < MAX_LINE_BYTES; end += width) {
    if (end + width > reader.bytes.length) await reader.hasMoreThan(2 * end);
    if (end >= reader.bytes.length || endsLine(reader.bytes, end)) return reader.take(end);
  }
  return reader.take(MAX_LINE_BYTES);
}

interface Units {
  width: number;
  /** Whether a line break ends just before `end`. A CRLF stays whole. */
  endsLine: (bytes: Uint8Array, end: number) => boolean;
}

function unitsOf(charset: string): Units {
  const width = charset.startsWith('utf-16') ? 2 : 1;
  const [low, high] = charset === 'utf-16be' ? [1, 0] : [0, 1];
  const unitAt = (bytes: Uint8Array, at: number): number =>
    width === 1 ? bytes[at] : bytes[at + low] | (bytes[at + high] << 8);
  return {
    width,
    endsLine(bytes, end) {
      const unit = unitAt(bytes, end - width);
      return unit === LINE_FEED || (unit === CARRIAGE_RETURN && unitAt(bytes, end) !== LINE_FEED);
    },
  };
}

/** An export starts with ASCII, so UTF-16 shows even without its mark. Later pieces have to be told. */
function markedEncodingOf([first, second, third]: Uint8Array): string | undefined {
  if (first === 0xef && second === 0xbb && third === 0xbf) return 'utf-8';
  if ((first === 0xff && second === 0xfe) || (first !== 0 && second === 0)) return 'utf-16le';
  return (first === 0xfe && second === 0xff) || (first === 0 && second !== 0)
    ? 'utf-16be'
    : undefined;
}
