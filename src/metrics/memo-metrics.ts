import type { LoaderHealth } from '../spaces/cache/http/loaders.js';
import { LOAD_OUTCOMES, type LoadOutcome } from '../spaces/cache/memo/answers.js';
import type { SharedLoader } from '../spaces/cache/memo/memo.js';
import type { MemoObserver } from '../spaces/cache/memo/waiters.js';
import { counter, durationHistogram, type Family, gauge } from './exposition.js';
import { HISTOGRAM_CELLS, observe, readHistogram } from './histogram.js';

// Each worker has a row of doubles: its waiters, a section for the lease routes, and one per loader.
const WAITERS = 0;
const LEASE_SECTION = 1;

const COLLAPSED = 0;
const STALE = 1;
const LAST_SUCCESS_MS = 2;
const LAST_FAILURE_MS = 3;
const FIRST_OUTCOME = 4;
const DURATIONS = FIRST_OUTCOME + LOAD_OUTCOMES.length;
const SECTION_CELLS = DURATIONS + HISTOGRAM_CELLS;

function rowCells(loaders: number): number {
  return LEASE_SECTION + (1 + loaders) * SECTION_CELLS;
}

/** The numbers of compute-if-absent, in shared memory. Each row has a single writer. */
export class MemoMetrics {
  static allocate(workers: number, loaders: number): SharedArrayBuffer {
    return new SharedArrayBuffer(workers * rowCells(loaders) * Float64Array.BYTES_PER_ELEMENT);
  }

  readonly #loaders: readonly SharedLoader[];
  readonly #rows: Float64Array[];

  constructor(buffer: SharedArrayBuffer, loaders: readonly SharedLoader[]) {
    const cells = new Float64Array(buffer);
    const length = rowCells(loaders.length);
    this.#loaders = loaders;
    this.#rows = Array.from({ length: cells.length / length }, (_, id) =>
      cells.subarray(id * length, (id + 1) * length),
    );
  }

  observer(workerId: number): MemoObserver {
    const row = this.#rows[workerId];
    return {
      loaded: (loader, outcome, durationMs) => {
        const section = this.#sectionOf(loader);
        const isSuccess = outcome === 'ok' || outcome === 'not_found';
        row[section + FIRST_OUTCOME + LOAD_OUTCOMES.indexOf(outcome)]++;
        row[section + (isSuccess ? LAST_SUCCESS_MS : LAST_FAILURE_MS)] = Date.now();
        observe(row, section + DURATIONS, durationMs);
      },
      collapsed: (loader) => void row[this.#sectionOf(loader) + COLLAPSED]++,
      servedStale: (loader) => void row[this.#sectionOf(loader) + STALE]++,
      waiting: (callers) => void (row[WAITERS] = callers),
    };
  }

  waiters(): number {
    return this.#sum(WAITERS);
  }

  health(): LoaderHealth[] {
    return this.#loaders.map(({ config: { name, source, concurrency }, table }) => {
      const section = this.#sectionOf(name);
      const successMs = this.#latest(section + LAST_SUCCESS_MS);
      const failureMs = this.#latest(section + LAST_FAILURE_MS);
      const loads = LOAD_OUTCOMES.map((it, at) => [it, this.#sum(section + FIRST_OUTCOME + at)]);
      return {
        name,
        kind: source.kind,
        status: failureMs > successMs ? 'failing' : successMs > 0 ? 'ok' : 'unused',
        lastSuccessAtMs: successMs || null,
        lastFailureAtMs: failureMs || null,
        concurrency,
        running: table.running(),
        queued: table.queued(),
        loads: Object.fromEntries(loads) as Record<LoadOutcome, number>,
        collapsed: this.#sum(section + COLLAPSED),
        stale: this.#sum(section + STALE),
      };
    });
  }

  families(): Family[] {
    const health = this.health();
    const byLoader = (field: 'running' | 'queued' | 'collapsed' | 'stale'): Family['values'] =>
      health.map((loader) => ({ labels: { loader: loader.name }, value: loader[field] }));
    const loads = health.flatMap(({ name: loader, loads }) =>
      LOAD_OUTCOMES.map((outcome) => ({ labels: { loader, outcome }, value: loads[outcome] })),
    );
    const durations = health.map(({ name: loader }) => ({
      labels: { loader },
      histogram: readHistogram(this.#rows, this.#sectionOf(loader) + DURATIONS),
    }));
    const collapsedHelp = "Callers that joined another's computation.";
    const staleHelp = 'Replies with a value past its ttl.';
    return [
      counter('loads_total', 'Loads that have ended, by loader and outcome.', loads),
      durationHistogram('load_duration_seconds', 'Time a load took, queue included.', durations),
      gauge('loads_running', 'Calls to an origin or a module in progress.', byLoader('running')),
      gauge('loads_queued', 'Loads that wait for their turn to call.', byLoader('queued')),
      counter('loader_collapsed_total', collapsedHelp, byLoader('collapsed')),
      counter('loader_stale_replies_total', staleHelp, byLoader('stale')),
      counter('lease_collapsed_total', collapsedHelp, this.#sum(LEASE_SECTION + COLLAPSED)),
      counter('lease_stale_replies_total', staleHelp, this.#sum(LEASE_SECTION + STALE)),
      gauge('waiters', "Callers that wait for another's computation.", this.waiters()),
    ];
  }

  #sectionOf(loader: string | undefined): number {
    const index = this.#loaders.findIndex(({ config }) => config.name === loader);
    return LEASE_SECTION + (loader === undefined ? 0 : 1 + index) * SECTION_CELLS;
  }

  #sum(cell: number): number {
    return this.#rows.reduce((sum, row) => sum + row[cell], 0);
  }

  #latest(cell: number): number {
    return Math.max(...this.#rows.map((row) => row[cell]));
  }
}
