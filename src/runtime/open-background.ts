import type { Level, Logger } from 'pino';
import type { DataFolder } from '../persist/data-folder.js';
import { Persistence } from '../persist/persistence.js';
import type { SaveObserver } from '../persist/saver.js';
import { Outbox } from '../publish/outbox.js';
import { Publisher } from '../publish/publisher.js';
import { EmbeddedHost } from '../store/embedded/host.js';
import type { StoreHost } from '../store/store.js';
import { Background } from './background.js';
import type { Output } from './log/output.js';
import type { ServiceOptions } from './options.js';
import { runLoadThread, startCommitter } from './threads.js';

/** Each loading thread reads the whole folder, so more threads would add little. */
const MAX_LOAD_THREADS = 8;

export interface BackgroundSetup {
  options: ServiceOptions;
  host: StoreHost<unknown>;
  folder: DataFolder | undefined;
  output: Output;
  logger: Logger;
  saveMetrics: SaveObserver;
  logMetricsBuffer: SharedArrayBuffer;
}

/** Loads the data folder, if there is one, and readies saving and publication on real threads. */
export async function openBackground(
  setup: BackgroundSetup,
  signal?: AbortSignal,
): Promise<Background> {
  const { options, host, folder, output, logger } = setup;
  // Only `foldLogIntoSave` gives the sinks no time. Its run logs little, because the real run after
  // it reports what was loaded, and sends what is left in the outbox.
  const isFolding = options.shutdownTimeoutMs === 0;
  const persistence = await openPersistence(
    isFolding ? { ...setup, logger: atLeast('warn', logger) } : setup,
    signal,
  );
  if (host instanceof EmbeddedHost) {
    host.housekeeper.onClockStep = (stepMs) => {
      logger.warn(
        { stepMs },
        "the system's clock was set; expiries go by the time that has passed",
      );
      persistence?.noteClockStep();
    };
  }
  const publisher = new Publisher({
    config: options.publication,
    feed: host.changes,
    logger: isFolding ? atLeast('error', logger) : logger,
    writeLine: (line) => output.write(line),
    outbox: folder && new Outbox(folder),
    journal: persistence?.journal,
    events: persistence?.takeEvents(),
  });
  return new Background({
    publisher,
    persistence,
    keepsLog: options.persistence?.saveOnStop === false,
    flushTimeoutMs: options.shutdownTimeoutMs,
    logger,
  });
}

function atLeast(level: Level, logger: Logger): Logger {
  return logger.isLevelEnabled(level) ? logger.child({}, { level }) : logger;
}

function openPersistence(
  { options, host, folder, logger, saveMetrics, logMetricsBuffer: metrics }: BackgroundSetup,
  signal?: AbortSignal,
): Promise<Persistence> | undefined {
  if (!options.persistence || !folder || !(host instanceof EmbeddedHost)) return undefined;
  return Persistence.open(
    {
      host,
      disk: folder,
      intervalMs: options.persistence.saveIntervalMs,
      logger,
      observer: saveMetrics,
      // The loading threads use the workers' places in the store, as no worker has started yet.
      threads: {
        count: Math.min(options.workers, MAX_LOAD_THREADS),
        run: (setup, signal) =>
          runLoadThread(
            { store: host.handleFor(setup.share.index), dataDir: folder.path, setup },
            signal,
          ),
      },
      startThread: (setup, onReport) =>
        startCommitter(
          { store: host.handleForLog(), dataDir: folder.path, setup, metrics },
          onReport,
        ),
    },
    signal,
  );
}
