import { createReadStream, fstatSync, statSync } from 'node:fs';
import { addAbortSignal, type Readable } from 'node:stream';
import { asUsageError, quote, UsageError } from '../../config/usage-error.js';
import { DecodeError, openDecoder } from '../../text/decode.js';
import { cannot, Failure } from '../exit.js';

const CHUNK_BYTES = 256 * 1024;

/** A file, or standard input if the path is `-` or missing. */
export class Input {
  readonly name: string;
  /** Known only for a regular file, which is also the only kind of input that can be read twice. */
  readonly totalBytes: number | undefined;
  bytesRead = 0;
  readonly #path: string | undefined;
  #stream: Readable | undefined;

  constructor(path: string | undefined) {
    if (path === undefined && process.stdin.isTTY) {
      throw new UsageError('nothing to read; give an argument, pipe something in, or give -');
    }
    this.#path = path === '-' || path === '/dev/stdin' ? undefined : path;
    this.name = this.#path === undefined ? 'standard input' : quote(this.#path);
    try {
      const stats = this.#path === undefined ? fstatSync(0) : statSync(this.#path);
      if (stats.isDirectory()) throw new Failure(`cannot read ${this.name}: it is a folder`);
      // Some systems open /dev/fd/N at the offset where the last reader left it.
      const isPlain = stats.isFile() && this.#path?.startsWith('/dev/fd/') === false;
      this.totalBytes = isPlain ? stats.size : undefined;
    } catch (error) {
      throw cannot(`read ${this.name}`, error);
    }
  }

  async *chunks(signal?: AbortSignal): AsyncGenerator<Buffer, void> {
    this.bytesRead = 0;
    this.#stream =
      this.#path === undefined
        ? process.stdin
        : createReadStream(this.#path, { highWaterMark: CHUNK_BYTES });
    if (signal) addAbortSignal(signal, this.#stream);
    try {
      for await (const chunk of this.#stream as AsyncIterable<Buffer>) {
        this.bytesRead += chunk.length;
        yield chunk;
      }
    } catch (error) {
      throw cannot(`read ${this.name}`, error);
    }
  }

  /** A pipe that stays open would keep the process alive. */
  close(): void {
    this.#stream?.destroy();
  }
}

/** Gives the standard name of the code page. */
export function readCharset(flag: string | undefined): string | undefined {
  if (flag === undefined) return undefined;
  return asUsageError(DecodeError, '--charset:', () => openDecoder(flag).encoding);
}

export const CHARSET_HINT = 'or name its code page, as in --charset windows-1252';
