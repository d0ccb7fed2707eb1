/** `tallycache`: the service inside your own process, as for tests. */
import { createRequire, Module } from 'node:module';
import { join } from 'node:path';
import { pathToFileURL } from 'node:url';
import type { ServerOptions } from './config/server-options.js';
import type * as InProcess from './in-process.js';

export type {
  LoaderOptions,
  PlanOptions,
  PolicyOptions,
  ServerOptions,
  SinkOptions,
  TokenOptions,
} from './config/server-options.js';
export type { Server } from './in-process.js';

/**
 * Resolves once the service answers. It installs no signal handler, and reads no `TALLYCACHE_*`
 * variable, only those for OpenTelemetry, proxies and certificate authorities.
 */
export async function startServer(options: ServerOptions = {}): Promise<InProcess.Server> {
  return (await loadService()).startServer(options);
}

/**
 * The service starts threads from files of the package, and serves others. So it is loaded from where
 * the package is installed, even if this file has become part of a bundle.
 */
async function loadService(): Promise<typeof InProcess> {
  const file = join(packageFolder(), 'dist/in-process.js');
  try {
    return (await import(pathToFileURL(file).href)) as typeof InProcess;
  } catch {
    // Jest has no `import()` by default, and its `require` reads no ES module. Node's own does.
    return new Module(file).require(file) as typeof InProcess;
  }
}

function packageFolder(): string {
  // A bundle in CommonJS has no `import.meta`.
  const here = import.meta.url ?? __filename;
  try {
    return join(createRequire(here).resolve('tallycache/package.json'), '..');
  } catch (cause) {
    const message = `startServer needs the tallycache package installed where ${here} can find it: a bundle cannot hold the service's threads.`;
    throw new Error(message, { cause });
  }
}
