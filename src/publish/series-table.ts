import type { ChangeFeed, CounterChange } from '../store/change-feed.js';
import { PrometheusPage } from './prometheus.js';
import { DEFAULT_NAME } from './rule.js';
import type { Rules } from './rules.js';

/** A counter that is read and reset is back within this many intervals, and carries on its total. */
export const LINGER_INTERVALS = 12;
/** How much longer the last total of a removed counter waits for a scrape. */
export const UNSCRAPED_LINGER_MS = 10 * 60_000;

interface Row {
  value: bigint | undefined;
  increments: bigint;
}

export interface SeriesTableParts {
  rules: Rules;
  feed: Pick<ChangeFeed, 'watch' | 'unwatch'>;
  maxSeries: number;
  intervalMs: number;
  now: () => number;
}

/** Users' counters as `/metrics` shows them. It keeps nothing for a key past the cap. */
export class SeriesTable {
  readonly #parts: SeriesTableParts;
  readonly #rows = new Map<string, Row>();
  /** The rows whose counter is gone, oldest first. */
  readonly #lingering = new Map<string, { sinceMs: number; scrapes: number }>();
  readonly #families = new Map([[DEFAULT_NAME, { increments: 0n, overflow: 0n }]]);
  #overflowed = 0;
  #scrapes = 0;

  constructor(parts: SeriesTableParts) {
    this.#parts = parts;
  }

  stats(): { series: number; overflowed: number } {
    return { series: this.#rows.size, overflowed: this.#overflowed };
  }

  record({ key, up, value }: CounterChange, family: string): void {
    if (up === 0n && value === undefined && !this.#rows.has(key)) return;
    let totals = this.#families.get(family);
    if (!totals) this.#families.set(family, (totals = { increments: 0n, overflow: 0n }));
    totals.increments += up;

    const row = this.#rows.get(key) ?? this.#admit(key);
    if (row === undefined) {
      totals.overflow += up;
      if (up > 0n) this.#overflowed++;
      return;
    }
    // The feed may report the same removal again, which must not prolong the stay.
    if (value === undefined && row.value === undefined && up === 0n) return;
    row.value = value;
    row.increments += up;
    this.#lingering.delete(key);
    if (value !== undefined) return;
    this.#lingering.set(key, { sinceMs: this.#parts.now(), scrapes: this.#scrapes });
  }

  /** Frees the rows of removed counters, once a scrape has had its chance to see their totals. */
  retire(): void {
    const { feed, intervalMs, now } = this.#parts;
    const latestMs = now() - LINGER_INTERVALS * intervalMs;
    for (const [key, { sinceMs, scrapes }] of this.#lingering) {
      const isScraped = scrapes < this.#scrapes;
      if (sinceMs > (isScraped ? latestMs : latestMs - UNSCRAPED_LINGER_MS)) return;
      this.#lingering.delete(key);
      this.#rows.delete(key);
      feed.unwatch(key);
    }
  }

  scrape(): string {
    this.#scrapes++;
    const page = new PrometheusPage();
    for (const [key, { value, increments }] of this.#rows) {
      page.addCounter(this.#parts.rules.seriesOf(key), increments, value);
    }
    for (const [name, { increments, overflow }] of this.#families) {
      page.addFamily(name, increments, overflow);
    }
    return page.text();
  }

  #admit(key: string): Row | undefined {
    if (this.#rows.size >= this.#parts.maxSeries) return undefined;
    const row = { value: undefined, increments: 0n };
    this.#rows.set(key, row);
    this.#parts.feed.watch(key);
    return row;
  }
}
