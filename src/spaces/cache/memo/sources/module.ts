import { existsSync } from 'node:fs';
import { pathToFileURL } from 'node:url';
import { toJson } from '../../../../client/values/values.js';
import { LoaderSetupError, type ModuleConfig } from '../loader-config.js';
import { type Fetched, readReply, type Source, tooLarge, withTimeout } from './source.js';

const IMPORT_TIMEOUT_MS = 30_000;

type Compute = (key: string, options: { signal: AbortSignal }) => unknown;

export async function openModule({ path }: ModuleConfig, maxBytes: number): Promise<Source> {
  const compute = await importFunction(path);
  return {
    accepts: () => true,
    fetch: async (key, signal) => encode(await compute(key, { signal }), maxBytes),
  };
}

async function importFunction(path: string): Promise<Compute> {
  const refusal = (fault: string): LoaderSetupError =>
    new LoaderSetupError(`the module ${JSON.stringify(path)} ${fault}`);
  if (!existsSync(path)) throw refusal('does not exist');
  const exports = await withTimeout(
    () => import(pathToFileURL(path).href) as Promise<{ default?: unknown }>,
    IMPORT_TIMEOUT_MS,
  ).catch((error: unknown) => {
    throw refusal(`cannot be imported: ${String(error).split(/[\r\n]/)[0]}`);
  });
  if (exports === undefined) throw refusal(`took over ${IMPORT_TIMEOUT_MS} ms to import`);
  if (typeof exports.default !== 'function') throw refusal('must export a function as its default');
  return exports.default as Compute;
}

async function encode(result: unknown, maxBytes: number): Promise<Fetched> {
  const content = (value: Buffer, contentType?: string): Fetched =>
    value.length > maxBytes
      ? tooLarge(maxBytes)
      : { outcome: 'ok', value, contentType, contentEncoding: undefined };

  if (result === undefined || result === null) return { outcome: 'not_found' };
  // UTF-8 cannot hold a lone surrogate, so a string that has one is stored as JSON.
  if (typeof result === 'string' && result.isWellFormed())
    return content(Buffer.from(result), 'text/plain; charset=utf-8');
  // A copy, since the module may reuse its buffer while ours is on its way to a socket.
  if (ArrayBuffer.isView(result)) {
    return content(
      Buffer.from(new Uint8Array(result.buffer, result.byteOffset, result.byteLength)),
    );
  }
  if (result instanceof ArrayBuffer) return content(Buffer.from(result.slice(0)));
  if (result instanceof Response) return readResponse(result, maxBytes);
  return content(Buffer.from(toJson(result)), 'application/json');
}

async function readResponse(
  { status, headers, body }: Response,
  maxBytes: number,
): Promise<Fetched> {
  const contentType = headers.get('content-type') ?? undefined;
  // fetch() keeps the Content-Encoding header of a body that it has already decoded.
  const reply = { status, contentType, contentEncoding: undefined, body: body ?? [] };
  try {
    return await readReply(reply, maxBytes);
  } finally {
    body?.cancel().catch(() => {});
  }
}
