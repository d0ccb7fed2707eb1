/**
 * Starting and stopping the process. The supervisor thread opens the store, the data folder and
 * the port, runs the worker threads that answer requests, and replaces any that dies.
 */
import { isIPv6 } from 'node:net';
import type { Logger } from 'pino';
import { DataFolder } from '../persist/data-folder.js';
import { savedHashSeed } from '../persist/load.js';
import { segmentNumbers } from '../persist/log/segment-format.js';
import { PersistError } from '../persist/persist-error.js';
import { EmbeddedHost } from '../store/embedded/host.js';
import { formatAddress } from '../store/redis/options.js';
import type { TestClock } from '../store/test-clock.js';
import type { Background } from './background.js';
import { openHost } from './engine.js';
import type { Output } from './log/output.js';
import { type BackgroundSetup, openBackground } from './open-background.js';
import type { ServiceOptions } from './options.js';
import { openPort, planPort, type PortPlan } from './port/port.js';
import { Teardown } from './shutdown.js';
import { explainListenFailure } from './startup-error.js';
import { Supervisor } from './supervisor.js';

export interface Service {
  readonly url: string;
  readonly logger: Logger;
  /** Resolves if the write log fails, once the workers are gone. `stop` then rejects with the cause. */
  readonly failed: Promise<void>;
  /** Only with `testClockMs`. */
  readonly testClock?: Pick<TestClock, 'now' | 'advance'>;
  /** Reads the policies, the certificate and the token files again. */
  reload(): Promise<void>;
  terminateWorker(workerId: number): Promise<void>;
  /** Rejects if the last save or the outbox could not be written. Everything is closed all the same. */
  stop(): Promise<void>;
}

/**
 * Starts the whole service in this process. Signals and the exit are left to the caller. If
 * `signal` aborts while a save is being loaded, this rejects with its reason.
 */
export async function startService(
  given: ServiceOptions,
  output: Output,
  signal?: AbortSignal,
): Promise<Service> {
  const plan = await planPort(given);
  const options = { ...given, workers: plan.workers, portable: plan.kind !== 'shared' };
  const teardown = new Teardown();
  try {
    return await assemble(options, plan, output, teardown, signal);
  } catch (error) {
    await teardown.run();
    throw error;
  }
}

/** Shutdown runs in reverse order: the workers, the last flush and save, the store, the lock. */
async function assemble(
  options: ServiceOptions,
  plan: PortPlan,
  output: Output,
  teardown: Teardown,
  signal?: AbortSignal,
): Promise<Service> {
  const { workers, memoryBytes, persistence, redis } = options;
  const folder = persistence && (await DataFolder.open(persistence.dataDir));
  teardown.add(() => folder?.close());

  const host = await openHost(options, folder && savedHashSeed(folder));
  teardown.add(() => host.close());

  const onAcceptError = (err: unknown): void =>
    logger.error({ err }, 'could not accept a connection');
  const listener = await openPort(plan.kind, options, onAcceptError).catch((error: unknown) => {
    throw explainListenFailure(error, options.host, options.port);
  });
  const supervisor = new Supervisor({ options, host, port: listener, output });
  const { logger, saveMetrics, logMetricsBuffer } = supervisor;
  let background: Background | undefined = undefined;
  teardown.add(() => background?.stop());
  teardown.add(() => supervisor.stop());

  for (const warning of options.warnings ?? []) logger.warn(warning);
  if (plan.kind === 'transfer') logger.info({ reason: plan.reason }, 'serving in portable mode');
  if (plan.kind === 'single')
    logger.warn({ reason: plan.reason }, 'serving in portable mode, with one worker');
  if (!(host instanceof EmbeddedHost)) host.reportTo(logger);
  const setup = { options, host, folder, output, logger, saveMetrics, logMetricsBuffer };
  await foldLogIntoSave(setup, signal);
  const opened = (background = await openBackground(setup, signal));
  const { address, port } = await supervisor.start(opened.publisher, () => opened.start());
  const failed = new Promise<void>((resolve) => {
    // Replies that wait for the log would hold the drain up, and must never be sent.
    opened.failed?.catch(() => supervisor.abort().finally(resolve));
  });

  const url = `${options.credentials.tls ? 'https' : 'http'}://${isIPv6(address) ? `[${address}]` : address}:${port}`;
  if (options.faultInjection) logger.warn('fault injection is on: requests can kill workers');
  // When the system chose the port, this line is the only way to learn it.
  const announcer = options.port === 0 ? logger.child({}, { level: 'info' }) : logger;
  announcer.info(
    { url, workers, ...(redis ? { redis: redis.addresses.map(formatAddress) } : { memoryBytes }) },
    'listening',
  );
  return {
    url,
    logger,
    failed,
    testClock: host instanceof EmbeddedHost ? host.testClock() : undefined,
    reload: () => supervisor.reload(),
    terminateWorker: (workerId) => supervisor.terminateWorker(workerId),
    stop: () => teardown.run(),
  };
}

/**
 * `periodic` keeps no log. If a run in another mode left one, this moves it into the save and the
 * outbox, as a clean stop does.
 */
async function foldLogIntoSave(setup: BackgroundSetup, signal?: AbortSignal): Promise<void> {
  const { folder, options } = setup;
  if (
    !folder ||
    options.persistence?.durability !== 'periodic' ||
    segmentNumbers(folder).length === 0
  )
    return;
  setup.logger.info('moving the log into the save, before starting without a log');
  const persistence = { ...options.persistence, durability: 'async', saveOnStop: true } as const;
  const logging = { ...options, persistence, shutdownTimeoutMs: 0 };
  const host = await openHost(logging, savedHashSeed(folder));
  try {
    const background = await openBackground({ ...setup, options: logging, host }, signal);
    await background.start().finally(() => background.stop());
  } finally {
    await host.close();
  }
  if (segmentNumbers(folder).length > 0) {
    throw new PersistError(
      'the log has increments that could not be collected; start once with --durability async',
    );
  }
}
