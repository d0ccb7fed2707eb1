import type { Logger } from 'pino';
import { OVERFLOW_SERIES, type Point } from './encoding.js';

const WARNING_SERIES = 1000;
/** CloudWatch bills a metric for each hour in which it gets data. */
const IDLE_MS = 3_600_000;

/** Counts the series that CloudWatch bills for, and adds those past `maxSeries` to the overflow. */
export class BilledSeries {
  readonly #maxSeries: number | undefined;
  readonly #logger: Logger;
  /** When each key was last sent, oldest first. */
  readonly #lastSentMs = new Map<string, number>();
  #hasWarned = false;

  constructor(maxSeries: number | undefined, logger: Logger) {
    this.#maxSeries = maxSeries;
    this.#logger = logger;
  }

  admit(points: Point[], nowMs: number): Point[] {
    const maxSeries = this.#maxSeries;
    if (maxSeries === undefined && this.#hasWarned) return points;
    const sent = this.#lastSentMs;
    for (const [key, lastMs] of sent) {
      if (nowMs - lastMs < IDLE_MS) break;
      sent.delete(key);
    }
    const admitted: Point[] = [];
    let overflow = 0n;
    for (const point of points) {
      const { key } = point;
      if (key !== '' && (sent.delete(key) || sent.size < (maxSeries ?? Infinity))) {
        sent.set(key, nowMs);
        admitted.push(point);
      } else {
        overflow += point.delta;
        if (key !== '') this.#warn('more counters than maxSeries; the rest go to the overflow');
      }
    }
    if (maxSeries === undefined && sent.size > WARNING_SERIES) {
      this.#warn(
        `more than ${WARNING_SERIES} counters, each a metric that CloudWatch bills for; set the sink's maxSeries, or drop keys with publishRules`,
      );
      sent.clear();
    }
    if (overflow === 0n) return admitted;
    return [...admitted, { key: '', series: OVERFLOW_SERIES, delta: overflow, cancelled: 0n }];
  }

  #warn(message: string): void {
    if (!this.#hasWarned) this.#logger.warn({ maxSeries: this.#maxSeries }, message);
    this.#hasWarned = true;
  }
}
