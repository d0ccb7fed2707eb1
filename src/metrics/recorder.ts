import { MEMORY_PROBLEMS, type MemoryProblem } from '../http/replies/problem.js';
import type { RouteName } from '../http/route-names.js';
import { COUNTER_KEYS, type CounterKey } from './counters.js';
import { observe } from './histogram.js';
import {
  EVENT_LOOP_HISTOGRAM,
  FIRST_COUNTER,
  FIRST_MEMORY_REFUSAL,
  FIRST_SERIES_USED,
  REQUESTS,
  requestHistogramStart,
  seriesOf,
} from './layout.js';

/** Writes one thread's row. Each cell has a single writer, so plain additions lose nothing. */
export class Recorder {
  readonly #row: Float64Array;

  constructor(row: Float64Array) {
    this.#row = row;
  }

  request(route: RouteName, status: number, durationMs: number): void {
    const series = seriesOf(route, status);
    this.#row[FIRST_SERIES_USED + series] = 1;
    observe(this.#row, requestHistogramStart(series), durationMs);
    this.#row[REQUESTS]++;
  }

  eventLoopDelay(delayMs: number): void {
    observe(this.#row, EVENT_LOOP_HISTOGRAM, delayMs);
  }

  memoryRefusal(code: MemoryProblem): void {
    this.#row[FIRST_MEMORY_REFUSAL + MEMORY_PROBLEMS.indexOf(code)]++;
  }

  count(key: CounterKey, by = 1): void {
    this.#row[FIRST_COUNTER + COUNTER_KEYS.indexOf(key)] += by;
  }
}
