import { expect, onTestFinished, test, vi } from 'vitest';
import { requestAlone } from '../support/connections.js';
import { startService } from '../support/service.js';

const KILLS = process.env.TALLYCACHE_SOAK ? 100 : 3;

test(
  'a worker that kills itself replies first, and is replaced',
  { timeout: 60_000 + KILLS * 5000 },
  async () => {
    const service = await startService(['--workers=1', '--fault-injection']);
    onTestFinished(async () => void (await service.stop()));
    const replacements = () =>
      service.logs.filter(({ msg }) => msg === 'worker terminated; replacing it').length;
    for (let kills = 1; kills <= KILLS; kills++) {
      expect((await requestAlone(`${service.url}/debug/workers/0/kill`, 'POST')).status).toBe(204);
      await vi.waitUntil(() => replacements() === kills, { timeout: 30_000 });
    }
    expect((await requestAlone(`${service.url}/debug/workers/1/kill`, 'POST')).status).toBe(404);
  },
);
