/** The service inside the caller's process. `index.ts` loads this at the first `startServer`. */
import { Writable } from 'node:stream';
import { resolveObjectOptions } from './config/serve-options.js';
import type { ServerOptions } from './config/server-options.js';
import { readAdvance } from './config/test-clock.js';
import { UsageError } from './config/usage-error.js';
import { LOG_LEVELS, type LogLevel } from './runtime/log/logging.js';
import { Output } from './runtime/log/output.js';
import { type Service, startService } from './runtime/service.js';
import { levelOfLine, rendererFor } from './runtime/log/terminal.js';

export interface Server {
  /** Such as `http://127.0.0.1:41873`. */
  readonly url: string;
  readonly port: number;
  /** Reads the options' `limits`, the certificate and the token files again, like SIGHUP for `serve`. */
  reload(): Promise<void>;
  /** Moves the `clock` on by a duration such as `2m`, or by a number of seconds. */
  advance(duration: string | number): Promise<void>;
  /**
   * Finishes the requests in flight, publishes and saves, and frees the port and the threads. If the
   * write log fails, the service stops by itself with a process warning, and this rejects.
   */
  close(): Promise<void>;
}

const DEFAULTS: ServerOptions = { port: 0, workers: 1, logLevel: 'silent' };
/** Not a setting, which a Redis store would refuse. */
const DEFAULT_MEMORY_BYTES = 64 * 2 ** 20;

export async function startServer(options: ServerOptions = {}): Promise<Server> {
  const resolved = resolveObjectOptions([DEFAULTS, options], DEFAULT_MEMORY_BYTES);
  const output = openOutput(resolved.logLevel);
  const service = await startService(resolved, output);
  const close = (): Promise<void> => service.stop().finally(() => output.flush());
  // The process is not ours to end, and the log may be silent.
  void service.failed.then(close).catch((error: Error) => {
    process.emitWarning(`tallycache has stopped: ${error.message}`);
  });
  return {
    url: service.url,
    port: Number(new URL(service.url).port || (resolved.credentials.tls ? 443 : 80)),
    reload: () => service.reload(),
    advance: (duration) => new Promise((resolve) => resolve(advance(service, duration))),
    close,
  };
}

function advance({ testClock }: Service, duration: unknown): void {
  if (testClock === undefined) {
    throw new UsageError(
      "advance needs a clock, as in startServer({ clock: '2030-01-31T23:59:00Z' })",
    );
  }
  testClock.advance(readAdvance(duration, testClock.now()));
}

function openOutput(logLevel: LogLevel): Output {
  // A stream of our own, so that no listener is left on the caller's.
  const stream = new Writable({
    write: (chunk: Buffer, _, done) => void process.stdout.write(chunk, done),
  });
  const render = rendererFor(process.stdout);
  // A port that the system chose is logged at any level, but this caller has `url`.
  const muted: unknown[] = LOG_LEVELS.slice(0, LOG_LEVELS.indexOf(logLevel));
  return new Output(stream, undefined, (line) =>
    muted.includes(levelOfLine(line)) ? '' : render(line),
  );
}
