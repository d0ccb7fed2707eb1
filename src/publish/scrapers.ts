/**
 * Prometheus counts only what a series gains between two samples, so it must first see a new series
 * at 0. Two Prometheus servers cannot always be told apart, and one that saw 0 after the total
 * would count the total twice. So every server sees 0 until each has scraped twice, in case one
 * scrape timed out. From then on every server sees the total.
 */

/** What a scrape's request reveals about the Prometheus server that sent it. */
export interface Scrape {
  /** The server's address, version and settings. Two servers may have the same. */
  server: string;
  /** Identifies the connection that the scrape came on. */
  connection: string;
  /**
   * The time-out that the server announces. It is at most the scrape interval. By default it equals
   * that interval, up to 10 s.
   */
  timeoutMs: number;
}

interface Scraper {
  lastScrape: number;
  /** The number of the scrape before `lastScrape`, or 0 if there was none. */
  previousScrape: number;
  /** If the server has not scraped again by this time, it counts as gone. */
  dueByMs: number;
  lastMs: number;
}

/** A new series shows 0 for at least this many scrapes, even if no server is expected back. */
const LEAST_SCRAPES = 2;
const TIMEOUT_MARGIN = 1.25;
const FIRST_RETURN_MS = 130_000;
const MAX_RETURN_MS = 600_000;
const MAX_SCRAPERS = 256;
const MAX_UNSETTLED = 4096;

/** Numbers the scrapes from 1, and tracks the latest one whose series every server has seen. */
export class Scrapers {
  count = 0;
  /** Counting from the scrape with this number, every server has scraped twice. */
  settled = 0;
  readonly #scrapers = new Map<string, Scraper>();
  /**
   * For each scrape after `settled`, the earliest time at which it may settle. By then another
   * server with the same time-out has had its turn.
   */
  readonly #settleTimesMs: number[] = [];

  /** Whether any server is expected to scrape again. */
  areActive(nowMs: number): boolean {
    return [...this.#scrapers.values()].some(({ dueByMs }) => nowMs <= dueByMs);
  }

  /** Call before the page is made, with all the scrapes that will get that page. */
  observe(scrapes: readonly Scrape[], nowMs: number): void {
    this.#settle(nowMs);
    for (const { server, connection, timeoutMs } of scrapes) {
      this.count++;
      this.#settleTimesMs.push(nowMs + timeoutMs * TIMEOUT_MARGIN);
      this.#note(server, timeoutMs, FIRST_RETURN_MS, nowMs);
      // Through a proxy each scrape may have a new connection, which must not be waited for.
      this.#note(connection, timeoutMs, -1, nowMs);
    }
  }

  #settle(nowMs: number): void {
    let limit = this.count - LEAST_SCRAPES + 1;
    for (const { previousScrape, dueByMs } of this.#scrapers.values()) {
      if (nowMs <= dueByMs) limit = Math.min(limit, previousScrape);
    }
    const times = this.#settleTimesMs;
    while ((this.settled < limit && times[0] <= nowMs) || times.length > MAX_UNSETTLED) {
      times.shift();
      this.settled++;
    }
  }

  #note(id: string, timeoutMs: number, firstReturnMs: number, nowMs: number): void {
    const scrapers = this.#scrapers;
    const known = scrapers.get(id);
    // A late scrape can be followed at once by the next, but no interval is shorter than the time-out.
    const intervalMs = known && Math.max(nowMs - known.lastMs, timeoutMs);
    const returnMs = intervalMs === undefined ? firstReturnMs : 2 * intervalMs + timeoutMs;
    const dueByMs = nowMs + Math.min(returnMs, MAX_RETURN_MS);
    scrapers.delete(id);
    const previousScrape = known?.lastScrape ?? 0;
    scrapers.set(id, { lastScrape: this.count, previousScrape, dueByMs, lastMs: nowMs });
    if (scrapers.size > MAX_SCRAPERS) scrapers.delete(scrapers.keys().next().value as string);
  }
}
