import type { ChangeFeed, CounterChange } from '../store/change-feed.js';
import { PrometheusPage } from './prometheus.js';
import { DEFAULT_NAME } from './rule.js';
import type { Rules } from './rules.js';
import { type Scrape, Scrapers } from './scrapers.js';

/**
 * A removed counter keeps its series for this many intervals. So a counter that is read, reset and
 * written again carries on with its total.
 */
export const LINGER_INTERVALS = 12;
/** How much longer the last total of a removed counter waits for a scrape. */
export const UNSCRAPED_LINGER_MS = 10 * 60_000;

interface Total {
  increments: bigint;
  /** The first scrape that includes this total. Prometheus sees 0 until that one is settled. */
  firstScrape: number;
}

interface Row extends Total {
  value: bigint | undefined;
}

interface Lingering {
  sinceMs: number;
  pages: number;
  /** The number of the first scrape that showed Prometheus the removed counter's final total. */
  lastTotalScrape?: number;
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
  readonly #lingering = new Map<string, Lingering>();
  readonly #families = new Map<string, Total & { overflow?: Total }>();
  readonly #scrapers = new Scrapers();
  #overflowed = 0;
  #pages = 0;

  constructor(parts: SeriesTableParts) {
    this.#parts = parts;
    this.#families.set(DEFAULT_NAME, this.#newTotal());
  }

  stats(): { series: number; overflowed: number } {
    return { series: this.#rows.size, overflowed: this.#overflowed };
  }

  /** Whether the key has a series, or could get one. */
  hasRoomFor(key: string): boolean {
    return this.#rows.size < this.#parts.maxSeries || this.#rows.has(key);
  }

  record({ key, up, value }: CounterChange, family: string): void {
    if (up === 0n && value === undefined && !this.#rows.has(key)) return;
    let totals = this.#families.get(family);
    if (!totals) this.#families.set(family, (totals = this.#newTotal()));
    totals.increments += up;

    const row = this.#rows.get(key) ?? this.#admit(key);
    if (row === undefined) {
      if (up === 0n) return;
      (totals.overflow ??= this.#newTotal()).increments += up;
      this.#overflowed++;
      return;
    }
    // The feed may report the same removal again, which must not prolong the stay.
    if (value === undefined && row.value === undefined && up === 0n) return;
    row.value = value;
    row.increments += up;
    this.#lingering.delete(key);
    if (value !== undefined) return;
    this.#lingering.set(key, { sinceMs: this.#parts.now(), pages: this.#pages });
  }

  /** Frees the rows of removed counters, once every scraper has had its chance to see their totals. */
  retire(): void {
    const { feed, intervalMs, now } = this.#parts;
    const latestMs = now() - LINGER_INTERVALS * intervalMs;
    const hasScrapers = this.#scrapers.areActive(now());
    for (const [key, { sinceMs, pages, lastTotalScrape = Infinity }] of this.#lingering) {
      const isScraped = hasScrapers
        ? lastTotalScrape <= this.#scrapers.settled
        : pages < this.#pages;
      if (sinceMs > (isScraped ? latestMs : latestMs - UNSCRAPED_LINGER_MS)) return;
      this.#lingering.delete(key);
      this.#rows.delete(key);
      feed.unwatch(key);
    }
  }

  /**
   * Renders the page for the given scrapes by Prometheus, which may see a new series at 0. With no
   * scrapes, the page shows the true totals.
   */
  scrape(scrapes: readonly Scrape[] = []): string {
    const scrapers = this.#scrapers;
    const isForPrometheus = scrapes.length > 0;
    const number = scrapers.count + 1;
    this.#pages++;
    if (isForPrometheus) scrapers.observe(scrapes, this.#parts.now());
    const isHeld = ({ firstScrape }: Total): boolean =>
      isForPrometheus && firstScrape > scrapers.settled;
    const shown = (total: Total): bigint => (isHeld(total) ? 0n : total.increments);

    const page = new PrometheusPage();
    for (const [key, row] of this.#rows) {
      page.addCounter(this.#parts.rules.seriesOf(key), shown(row), row.value);
      const lingering = isForPrometheus && row.value === undefined && this.#lingering.get(key);
      if (lingering && !isHeld(row)) lingering.lastTotalScrape ??= number;
    }
    for (const [name, family] of this.#families) {
      page.addFamily(name, shown(family), family.overflow && shown(family.overflow));
    }
    return page.text();
  }

  #newTotal(): Total {
    return { increments: 0n, firstScrape: this.#scrapers.count + 1 };
  }

  #admit(key: string): Row | undefined {
    if (this.#rows.size >= this.#parts.maxSeries) return undefined;
    const row = { value: undefined, ...this.#newTotal() };
    this.#rows.set(key, row);
    this.#parts.feed.watch(key);
    return row;
  }
}
