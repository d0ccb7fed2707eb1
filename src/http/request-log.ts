import type { Logger } from 'pino';

export function logRequest(
  logger: Logger,
  method: string,
  target: string,
  status: number,
  durationMs: number,
): void {
  // A client may have put a credential in the query.
  const [path] = target.split('?');
  logger.debug({ method, path, status, durationMs: Number(durationMs.toFixed(3)) }, 'request');
}
