// Times a tick of publication with the same number of changes among few counters and among many.
import { pino } from 'pino';
import { Publisher } from '../../src/publish/publisher.js';
import { openEmbeddedHost } from '../../src/spaces/embedded.js';
import { runCommand } from '../command.js';
import { formatCount, formatTable } from '../format.js';

const SIZES = [1000, 1_000_000];
const CHANGED = 100;
const ROUNDS = 500;
/** A prime, so that the keys of one round are distinct and spread over the whole store. */
const STRIDE = 7919;

interface Subject {
  size: number;
  /** Raises so many counters, and resolves to the milliseconds of the tick that follows. */
  timeTick(changed: number): Promise<number>;
  close(): Promise<void>;
}

function openSubject(size: number): Subject {
  const host = openEmbeddedHost({ workers: 1, memoryBytes: 256 * 2 ** 20, feedsChanges: true });
  const publisher = new Publisher({
    config: { intervalMs: 10_000, maxSeries: 10_000, rules: [], sinks: [] },
    feed: host.changes,
    logger: pino({ level: 'error' }),
    writeLine: () => Promise.resolve(true),
  });
  let raised = 0;
  return {
    size,
    async timeTick(changed) {
      for (let count = 0; count < changed; count++) {
        const key = `counter:${(raised++ * STRIDE) % size}`;
        host.store.execute({ op: 'counter.increment', key, by: 1n });
      }
      const startMs = performance.now();
      await publisher.tick();
      return performance.now() - startMs;
    },
    async close() {
      await host.close();
      const total = /^tallycache_increments_total\S* (\d+)$/m.exec(publisher.scrape())?.[1];
      if (Number(total) !== raised) throw new Error(`published ${total} of ${raised} increments`);
    },
  };
}

await runCommand(async () => {
  const subjects = SIZES.map(openSubject);
  const timesMs = subjects.map((): number[] => []);
  for (const subject of subjects) await subject.timeTick(subject.size);
  for (let round = 0; round < ROUNDS; round++) {
    for (const [at, subject] of subjects.entries())
      timesMs[at].push(await subject.timeTick(CHANGED));
  }
  const mediansMs = timesMs.map((times) => times.sort((a, b) => a - b)[ROUNDS / 2]);
  const rows = [['counters', `ms, ${CHANGED} changed`, 'ratio', 'ms, all changed']];
  for (const [at, subject] of subjects.entries()) {
    const allMs = await subject.timeTick(subject.size);
    await subject.close();
    const ratio = mediansMs[at] / mediansMs[0];
    rows.push([
      formatCount(subject.size),
      mediansMs[at].toFixed(3),
      ratio.toFixed(2),
      allMs.toFixed(1),
    ]);
  }
  console.log(formatTable(rows));
  return 0;
});
