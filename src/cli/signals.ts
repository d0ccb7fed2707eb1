/** The signals that stop `serve`, make it read its files again, or interrupt a command. */
import { constants } from 'node:os';
import { Failure } from './exit.js';

/** Resolves to the name of the first request to stop. */
export function whenToldToStop(): Promise<string> {
  return new Promise((resolve) => {
    // The handlers stay: under npm one Ctrl-C arrives twice, and the second must not cut requests off.
    process.on('SIGTERM', resolve).on('SIGINT', resolve);
    if (process.platform !== 'win32') return;
    // Ctrl-Break, and the closing of the console.
    process.on('SIGBREAK', resolve).on('SIGHUP', resolve);
    // On Windows every signal from a parent kills at once, so a parent sends this message instead.
    process.on('message', (message) => message === 'shutdown' && resolve(message));
    process.channel?.unref();
  });
}

/** Calls `reload` at each SIGHUP. Once this has been called, SIGHUP does not end the process. */
export function onReloadSignal(reload: () => void): void {
  if (process.platform !== 'win32') process.on('SIGHUP', reload);
}

const SIGNALS = ['SIGINT', 'SIGTERM', 'SIGHUP', 'SIGBREAK'] as const;

/**
 * Lets a command put things in order before a signal ends it. The handlers stay, because under npx
 * one Ctrl-C arrives twice.
 */
export function watchInterrupts(): AbortSignal {
  const controller = new AbortController();
  // Only Windows has SIGBREAK.
  for (const name of SIGNALS.filter((name) => name in constants.signals)) {
    const failure = new Failure(`interrupted by ${name}`, 128 + constants.signals[name]);
    process.on(name, () => controller.abort(failure));
  }
  return controller.signal;
}
