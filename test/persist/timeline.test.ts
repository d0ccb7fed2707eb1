import { pino } from 'pino';
import { expect, test } from 'vitest';
import { loadStore } from '../../src/persist/load.js';
import { Checkpoint } from '../../src/persist/log/checkpoint.js';
import { WriteLog } from '../../src/persist/log/write-log.js';
import { Persistence } from '../../src/persist/persistence.js';
import { RecordWriter } from '../../src/persist/records.js';
import { instantOf } from '../../src/persist/timeline.js';
import { SPACES } from '../../src/spaces/index.js';
import { openEmbedded } from '../support/embedded.js';
import { counters, openFolder, saveStore } from './support.js';

const MINUTE_MS = 60_000;
const HOUR_MS = 60 * MINUTE_MS;

test.each([
  ['forward', 'an empty log', HOUR_MS],
  ['forward', 'no log', HOUR_MS],
  ['back', 'an empty log', -HOUR_MS],
])('a clock that is set %s during a save with %s changes no ttl', async (_, log, stepMs) => {
  const { folder } = await openFolder();
  const { store, clock } = openEmbedded();
  store.restore(counters(3000));
  store.restore([{ kind: 'counter', key: 'a', value: 1n, expiresAtMs: clock.now() + HOUR_MS / 2 }]);
  const checkpoint = new Checkpoint(folder, store.state, 0, 1, []);
  checkpoint.scanSome();
  store.state.skewMs = () => stepMs;
  const cut = new RecordWriter(SPACES, 0);
  cut.instant(instantOf(store.state, 0));
  checkpoint.addCut(cut.payload());
  while (!checkpoint.isScanned) checkpoint.scanSome();
  await checkpoint.finish();
  if (log === 'an empty log') {
    const writeLog = new WriteLog(folder, { save: undefined, segments: [] });
    writeLog.rotate(checkpoint.saveId, 0);
    writeLog.close();
  }

  const next = openEmbedded();
  next.store.state.skewMs = () => stepMs;
  next.clock.advance(MINUTE_MS);
  await loadStore(next.store, folder);
  expect(next.store.execute({ op: 'counter.get', key: 'a' }).ttlMs).toBe(29 * MINUTE_MS);
});

test.each([
  [HOUR_MS, 1],
  [0, 0],
])('a step of %i ms while loading is noted %i times', async (stepMs, count) => {
  const { folder } = await openFolder();
  await saveStore(openEmbedded().store, folder);
  const { host, store } = openEmbedded({ log: { mode: 'sync', hasSinks: false } });
  const requests = [];
  const persistence = await Persistence.open({
    host,
    disk: folder,
    intervalMs: HOUR_MS,
    logger: pino({ enabled: false }),
    startThread: () => ({ post: (request) => requests.push(request), stop() {} }),
  });
  store.state.skewMs = () => stepMs;
  store.durability.whenDurable = (_, resolve) => resolve();
  await persistence.start(() => []);
  await persistence.close(false);
  expect(requests.filter(({ type }) => type === 'events')).toHaveLength(count);
});
