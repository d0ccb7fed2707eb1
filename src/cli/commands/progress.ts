const TERMINAL_INTERVAL_MS = 200;
const LOG_INTERVAL_MS = 2000;
const CLEAR_LINE = '\r\x1b[K';

/** One line on standard error: rewritten on a terminal, and repeated elsewhere if asked for. */
export class Progress {
  readonly #isShown: boolean;
  #nextAtMs = 0;

  constructor(flag: string | undefined) {
    this.#isShown = flag !== undefined || process.stderr.isTTY;
  }

  show(activity: string, bytes: number, totalBytes?: number): void {
    if (!this.#isShown || performance.now() < this.#nextAtMs) return;
    const { isTTY } = process.stderr;
    this.#nextAtMs = performance.now() + (isTTY ? TERMINAL_INTERVAL_MS : LOG_INTERVAL_MS);
    const share = totalBytes ? ` (${Math.min(100, Math.floor((100 * bytes) / totalBytes))}%)` : '';
    const text = `${activity}: ${(bytes / 2 ** 20).toFixed(1)} MiB${share}`;
    process.stderr.write(isTTY ? CLEAR_LINE + text : `${text}\n`);
  }

  end(): void {
    if (this.#nextAtMs > 0 && process.stderr.isTTY) process.stderr.write(CLEAR_LINE);
  }
}
