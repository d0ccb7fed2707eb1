import { constants } from 'node:os';
import { Failure } from '../exit.js';

const SIGNALS = ['SIGINT', 'SIGTERM', 'SIGHUP'] as const;

/**
 * Lets a command put things in order before a signal ends it. The handlers stay, because under npx
 * one Ctrl-C arrives twice.
 */
export function watchInterrupts(): AbortSignal {
  const controller = new AbortController();
  for (const name of SIGNALS) {
    const failure = new Failure(`interrupted by ${name}`, 128 + constants.signals[name]);
    process.on(name, () => controller.abort(failure));
  }
  return controller.signal;
}
