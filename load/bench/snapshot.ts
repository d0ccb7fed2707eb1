import { setImmediate as nextTurn } from 'node:timers/promises';
import { parseArgs } from 'node:util';
import { type EmbeddedHost } from '../../src/store/embedded/host.js';
import { joinEmbeddedHost } from '../../src/spaces/embedded.js';
import { createHandle } from '../../src/store/embedded/state/shared-state.js';
import { runCommand } from '../command.js';
import { formatCount, formatTable } from '../format.js';
import { median } from './report.js';

const SIZES = [1000, 1_000_000];
const MEMORY_BYTES = 512 * 2 ** 20;
const ROUNDS = 15;
const SNAPSHOTS_PER_ROUND = 2000;
const TTL_MS = 3_600_000;
/** Long enough on the store's clock for its housekeeping to come round. */
const SETTLE_SECONDS = 10;
const MAX_COST_RATIO = 1.5;
const MAX_KEPT_SHARE = 0.01;

const HELP = `Usage: npm run bench:snapshot

Times a snapshot of the embedded store at ${SIZES.map(formatCount).join(' and ')} counters, in ${ROUNDS} interleaved rounds.
Then it overwrites every counter under an open snapshot, and shows the heap's use before, during and
after. Fails if the larger store's snapshot costs over ${MAX_COST_RATIO} times as much, or if over ${100 * MAX_KEPT_SHARE}% of the
memory that a snapshot held does not come back.`;

class Subject {
  readonly keys: number;
  readonly micros: number[] = [];
  readonly #host: EmbeddedHost;
  #nowMs = Date.now();

  constructor(keys: number) {
    const now = (): number => this.#nowMs;
    this.keys = keys;
    this.#host = joinEmbeddedHost(createHandle({ memoryBytes: MEMORY_BYTES, workers: 1 }), { now });
    this.#setAll(1n);
  }

  timeRound(): void {
    const startMs = performance.now();
    for (let taken = 0; taken < SNAPSHOTS_PER_ROUND; taken++) {
      this.#host.store.releaseSnapshot(this.#take());
    }
    this.micros.push(((performance.now() - startMs) * 1000) / SNAPSHOTS_PER_ROUND);
  }

  measureHeapBytes(): [before: number, during: number, after: number] {
    const { store } = this.#host;
    const before = this.#settledBytes();
    const snapshot = this.#take();
    this.#setAll(2n);
    const during = this.#settledBytes();
    const old = store.readAt({ op: 'counter.get', key: 'key:0' }, snapshot);
    if (old.outcome !== 'counter' || old.value !== 1n) throw new Error('the snapshot was lost');
    store.releaseSnapshot(snapshot);
    return [before, during, this.#settledBytes()];
  }

  #take(): string {
    const result = this.#host.store.takeSnapshot(TTL_MS);
    if (result.outcome !== 'snapshot') throw new Error(`no snapshot: ${result.outcome}`);
    return result.id;
  }

  #setAll(value: bigint): void {
    for (let index = 0; index < this.keys; index++) {
      const { outcome } = this.#host.store.execute({
        op: 'counter.set',
        key: `key:${index}`,
        value,
      });
      if (outcome !== 'counter') throw new Error(`a write was refused: ${outcome}`);
    }
  }

  #settledBytes(): number {
    for (let second = 0; second < SETTLE_SECONDS; second++) {
      this.#nowMs += 1000;
      this.#host.housekeeper.runSlice(Infinity);
    }
    return this.#host.store.stats().memory.usedBytes;
  }
}

await runCommand(async (signal) => {
  if (parseArgs({ options: { help: { type: 'boolean', short: 'h' } } }).values.help) {
    console.log(HELP);
    return 0;
  }
  const subjects = SIZES.map((keys) => new Subject(keys));
  for (let round = 0; round < ROUNDS; round++) {
    await nextTurn(undefined, { signal });
    for (const subject of round % 2 === 0 ? subjects : subjects.toReversed()) subject.timeRound();
  }
  const [small, large] = subjects;
  const ratio = median(large.micros.map((micros, round) => micros / small.micros[round]));
  const misses = ratio > MAX_COST_RATIO ? ['a snapshot costs more in the larger store'] : [];

  const rows = [['keys', 'take + release µs', 'bytes before', 'during', 'after']];
  for (const subject of subjects) {
    const [before, during, after] = subject.measureHeapBytes();
    const keys = formatCount(subject.keys);
    rows.push([
      keys,
      median(subject.micros).toFixed(2),
      ...[before, during, after].map(formatCount),
    ]);
    if (after - before > MAX_KEPT_SHARE * (during - before)) {
      misses.push(`${keys} keys: memory did not come back`);
    }
  }
  console.log(`${formatTable(rows)}\n\nCost, larger to smaller: ${ratio.toFixed(2)}`);
  console.log(misses.length === 0 ? 'PASS' : `FAIL\n${misses.join('\n')}`);
  return misses.length === 0 ? 0 : 1;
});
