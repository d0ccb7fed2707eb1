import { onTestFinished, vi } from 'vitest';
import { createClient } from '../../src/client-node/index.js';
import { startApp } from '../http/support.js';

export async function openClient(options = {}) {
  const service = await startApp();
  const connect = () => createClient({ url: `http://127.0.0.1:${service.port}`, ...options });
  return { ...service, client: connect(), connect };
}

/** Stops `Date`, by which the libraries' own stores go, and gives what moves it with the service's clock. */
export function shareClock(clock) {
  vi.useFakeTimers({ toFake: ['Date'], now: clock.nowMs });
  onTestFinished(() => void vi.useRealTimers());
  return (ms) => vi.setSystemTime((clock.nowMs += ms));
}
