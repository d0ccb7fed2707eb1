import { Worker, type WorkerOptions } from 'node:worker_threads';
import type { LogReport, LogThread } from '../persist/log/protocol.js';
import type { CommitterThreadSetup, LoadThreadSetup } from './protocol.js';

/**
 * A request's buffers are freed only when the young generation is collected, and large requests fill
 * it slowly. At V8's default of 48 MB, tens of megabytes of dead buffers pile up on each thread.
 */
const LIMITS: WorkerOptions['resourceLimits'] = { maxYoungGenerationSizeMb: 12 };

export function startThread(
  entry: 'worker' | 'committer-thread' | 'load-thread',
  workerData: unknown,
): Worker {
  // This path is right both from this file and from the command's bundle in `cli/`.
  const { href } = new URL(`../runtime/${entry}.bundle.js`, import.meta.url);
  // The thread starts from code, because Node refuses a file if the process was given
  // `--input-type`.
  return new Worker(`import(${JSON.stringify(href)})`, {
    eval: true,
    workerData,
    resourceLimits: LIMITS,
  });
}

/** The log's thread is never replaced, since only recovery can judge what it had half written. */
export function startCommitter(
  setup: CommitterThreadSetup,
  onReport: (report: LogReport) => void,
): LogThread {
  const thread = startThread('committer-thread', setup)
    .on('message', onReport)
    .on('error', (error) => onReport({ type: 'failed', reason: error.message }));
  return {
    post: (request) => thread.postMessage(request),
    stop: async () => void (await thread.terminate()),
  };
}

/**
 * Resolves to whether the thread loaded its share. If it did not, the supervisor loads everything
 * itself, meets the same fault and reports it.
 */
export function runLoadThread(setup: LoadThreadSetup, signal?: AbortSignal): Promise<boolean> {
  const thread = startThread('load-thread', setup);
  const end = (): void => void thread.terminate();
  signal?.addEventListener('abort', end);
  let isLoaded = false;
  thread.on('message', (result: boolean) => (isLoaded = result)).on('error', () => {});
  return new Promise((resolve) =>
    thread.once('exit', () => {
      signal?.removeEventListener('abort', end);
      resolve(isLoaded);
    }),
  );
}
