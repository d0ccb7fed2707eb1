import { inspectMachine } from '../config/machine.js';
import { resolveServeOptions } from '../config/serve-options.js';
import { PersistError } from '../persist/persist-error.js';
import { LogFailure } from '../persist/persistence.js';
import { hasFiles } from '../runtime/credentials.js';
import { finishesWithin } from '../runtime/shutdown.js';
import { tuneGarbageCollection } from '../runtime/garbage-collection.js';
import { Output } from '../runtime/log/output.js';
import { rendererFor } from '../runtime/log/terminal.js';
import { startService } from '../runtime/service.js';
import { onReloadSignal, whenToldToStop } from './signals.js';

/** Runs the service until a signal ends it. */
export async function serve(args: string[]): Promise<never> {
  const options = resolveServeOptions(args, process.env, inspectMachine());
  const signalled = whenToldToStop();
  const output = new Output(process.stdout, undefined, rendererFor(process.stdout));
  tuneGarbageCollection();
  const stopping = new AbortController();
  void signalled.then(() => stopping.abort());
  const started = startService(options, output, stopping.signal);
  onReloadSignal(() => {
    void started.then(
      async (service) => {
        if (stopping.signal.aborted) return;
        if (options.readPolicies || hasFiles(options.credentials)) await service.reload();
        else
          service.logger.info(
            'there is no config file, and no certificate or token file to reload; going on',
          );
      },
      // A start that fails is reported below.
      () => {},
    );
  });
  const service = await started.catch((error: unknown) => {
    if (error === stopping.signal.reason) process.exit(0);
    throw error;
  });

  const signal = await Promise.race([signalled, service.failed]);
  if (signal) service.logger.info({ signal }, 'shutting down');
  try {
    await service.stop();
    service.logger.info('stopped');
  } catch (error) {
    if (!(error instanceof PersistError)) throw error;
    const step = error instanceof LogFailure ? '' : 'the last save failed: ';
    process.stderr.write(`tallycache: ${step}${error.message}\n`);
    process.exitCode = 1;
  }
  await finishesWithin(output.flush(), options.shutdownTimeoutMs);
  // A write that nobody reads would otherwise keep the process alive.
  process.exit();
}
