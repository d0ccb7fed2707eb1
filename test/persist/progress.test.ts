import { pino } from 'pino';
import { expect, onTestFinished, test, vi } from 'vitest';
import { Persistence } from '../../src/persist/persistence.js';
import { openEmbedded } from '../support/embedded.js';
import { openFolder, saveStore } from './support.js';

test('a long load logs how far it has come', async () => {
  const { folder } = await openFolder();
  const { store } = openEmbedded();
  for (let n = 0; n < 10_000; n++) store.execute({ op: 'counter.increment', key: `k${n}`, by: 1n });
  await saveStore(store, folder);

  let nowMs = 0;
  const clock = vi.spyOn(performance, 'now').mockImplementation(() => (nowMs += 700));
  onTestFinished(() => clock.mockRestore());
  const logs = [];
  const logger = pino({}, { write: (line) => logs.push(JSON.parse(line)) });
  const { host } = openEmbedded({ log: { mode: 'periodic' } });
  await Persistence.open({ host, disk: folder, logger });
  const percents = logs.filter(({ msg }) => msg === 'loading').map(({ percent }) => percent);
  expect(percents.length).toBeGreaterThan(2);
  expect(percents).toEqual(percents.toSorted((a, b) => a - b));
  expect(percents.at(-1)).toBeGreaterThan(50);
  expect(percents.at(-1)).toBeLessThanOrEqual(100);
});
