/** Gives `undefined` when the time is up, even if `run` pays no heed to its signal. */
export async function withTimeout<T>(
  run: (signal: AbortSignal) => Promise<T>,
  timeoutMs: number,
): Promise<T | undefined> {
  const controller = new AbortController();
  let timer: NodeJS.Timeout | undefined;
  const timedOut = new Promise<undefined>((resolve) => {
    timer = setTimeout(() => {
      resolve(undefined);
      controller.abort(new DOMException('The time is up.', 'TimeoutError'));
    }, timeoutMs);
  });
  try {
    return await Promise.race([timedOut, run(controller.signal)]);
  } finally {
    clearTimeout(timer);
  }
}
