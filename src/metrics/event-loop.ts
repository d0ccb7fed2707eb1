import type { Recorder } from './recorder.js';

const SAMPLE_INTERVAL_MS = 100;

/** Records how late a timer fires on this thread. Returns the function that stops it. */
export function watchEventLoop(recorder: Recorder): () => void {
  let previousMs = performance.now();
  const timer = setInterval(() => {
    const nowMs = performance.now();
    recorder.eventLoopDelay(Math.max(0, nowMs - previousMs - SAMPLE_INTERVAL_MS));
    previousMs = nowMs;
  }, SAMPLE_INTERVAL_MS).unref();
  return () => clearInterval(timer);
}
