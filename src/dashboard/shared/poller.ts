/** Resolves to how long to rest before the next run. It must not reject. */
type Poll = (signal: AbortSignal) => Promise<number>;

/** Runs one poll at a time, and none while the tab is hidden. */
export class Poller {
  private readonly poll: Poll;
  private timer: number | undefined;
  private running: AbortController | undefined;
  private isDue = false;

  constructor(poll: Poll) {
    this.poll = poll;
    document.addEventListener('visibilitychange', () => this.isDue && void this.run());
  }

  /** Drops the run that is under way, if there is one. */
  start(delayMs = 0): void {
    this.stop();
    this.timer = setTimeout(() => void this.run(), delayMs);
  }

  stop(): void {
    clearTimeout(this.timer);
    this.running?.abort();
    this.isDue = false;
  }

  private async run(): Promise<void> {
    this.isDue = document.hidden;
    if (this.isDue) return;
    const { signal } = (this.running = new AbortController());
    const restMs = await this.poll(signal);
    if (!signal.aborted) this.start(restMs);
  }
}
