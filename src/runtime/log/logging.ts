/**
 * The service's log. Workers send their lines to the supervisor, which alone writes them out.
 */
import type { Server } from 'node:http';
import { type Logger, pino } from 'pino';
import { logRequest } from '../../http/request-log.js';

export const LOG_LEVELS = ['trace', 'debug', 'info', 'warn', 'error', 'fatal', 'silent'] as const;
export type LogLevel = (typeof LOG_LEVELS)[number];

export function createLogger(level: LogLevel, write: (line: string) => void): Logger {
  return pino({ level, formatters: { level: (label) => ({ level: label }) } }, { write });
}

/** Logs a line for each request at `debug`. At other levels it adds no listener. */
export function logRequests(server: Server, logger: Logger): void {
  if (!logger.isLevelEnabled('debug')) return;
  server.prependListener('request', ({ method = '', url = '' }, response) => {
    const startMs = performance.now();
    response.once('finish', () => {
      logRequest(logger, method, url, response.statusCode, performance.now() - startMs);
    });
  });
}

export const MAX_CHARACTERS_IN_TRANSIT = 2 ** 20;

/** Bounds the log lines that one worker has posted and the supervisor has yet to receive. */
export class LogCredit {
  readonly #inTransit: Int32Array;

  constructor(buffer: SharedArrayBuffer) {
    this.#inTransit = new Int32Array(buffer);
  }

  static allocate(): SharedArrayBuffer {
    return new SharedArrayBuffer(Int32Array.BYTES_PER_ELEMENT);
  }

  take(line: string): boolean {
    if (Atomics.load(this.#inTransit, 0) + line.length > MAX_CHARACTERS_IN_TRANSIT) return false;
    Atomics.add(this.#inTransit, 0, line.length);
    return true;
  }

  giveBack(line: string): void {
    Atomics.sub(this.#inTransit, 0, line.length);
  }
}
