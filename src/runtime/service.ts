import { isIPv6 } from 'node:net';
import type { Logger } from 'pino';
import { openEmbeddedHost } from '../store/embedded/host.js';
import type { ServiceOptions } from './options.js';
import type { Output } from './output.js';
import { openSharedSocket } from './shared-socket.js';
import { explainListenFailure, StartupError } from './startup-error.js';
import { Supervisor } from './supervisor.js';

export interface Service {
  readonly url: string;
  readonly logger: Logger;
  terminateWorker(workerId: number): Promise<void>;
  stop(): Promise<void>;
}

/** Starts the whole service in this process. Signals and the exit are left to the caller. */
export async function startService(options: ServiceOptions, output: Output): Promise<Service> {
  if (process.platform === 'win32') {
    throw new StartupError('threads cannot share a port on Windows; use WSL or the container');
  }
  const socket = await openSharedSocket(options.host, options.port).catch((error: unknown) => {
    throw explainListenFailure(error, options.host, options.port);
  });
  const { workers, memoryBytes, maxEntries, idempotencyTtlMs } = options;
  let supervisor: Supervisor;
  try {
    const host = openEmbeddedHost({ workers, memoryBytes, maxEntries, idempotencyTtlMs });
    supervisor = new Supervisor({ options, host, socket, output });
  } catch (error) {
    socket.close();
    if (!(error instanceof RangeError)) throw error;
    throw new StartupError(
      `cannot reserve ${memoryBytes} bytes (${error.message}); lower --memory`,
    );
  }
  await supervisor.start();

  const { address, port } = socket.address;
  const url = `http://${isIPv6(address) ? `[${address}]` : address}:${port}`;
  const { logger } = supervisor;
  if (options.faultInjection) logger.warn('fault injection is on: requests can kill workers');
  // When the system chose the port, this line is the only way to learn it.
  const announcer = options.port === 0 ? logger.child({}, { level: 'info' }) : logger;
  announcer.info({ url, workers, memoryBytes }, 'listening');
  return {
    url,
    logger,
    terminateWorker: (workerId) => supervisor.terminateWorker(workerId),
    stop: () => supervisor.stop(),
  };
}
