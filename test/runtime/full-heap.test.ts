import { expect, onTestFinished, test } from 'vitest';
import { parseSamples } from '../support/scrape.js';
import { startService } from '../support/service.js';

test('a full heap shows in the log, the stats and the metrics, though batches answer 200', async () => {
  const service = await startService(['--port=0', '--workers=1', '--memory=16mb']);
  onTestFinished(() => service.stop('SIGKILL'));
  const call = (path, init?) => fetch(service.url + path, init);
  const keyOf = (n) => String(n).padStart(1000, 'k');
  const counted = async () => (await (await call('/v1/stats')).json()).memoryRefusals;
  expect(await counted()).toEqual({ out_of_memory: 0, idempotency_full: 0, limits_full: 0 });

  let refused = 0;
  for (let from = 0; refused === 0; from += 1000) {
    const ops = Array.from({ length: 1000 }, (_, at) => ({
      op: 'counter.set',
      key: keyOf(from + at),
      value: 1,
    }));
    const reply = await call('/v1/batch', { method: 'POST', body: JSON.stringify({ ops }) });
    expect(reply.status).toBe(200);
    refused = (await reply.json()).results.filter(({ code }) => code === 'out_of_memory').length;
  }
  const line = await service.logged(
    'a write did not fit in the heap; raise --memory or delete keys',
  );
  expect(line.code).toBe('out_of_memory');

  const body = Buffer.alloc(2 ** 19);
  expect((await call('/v1/cache/large', { method: 'PUT', body })).status).toBe(507);
  const lines = Array.from({ length: 100 }, (_, n) => keyOf(`line${n}`)).join('\n');
  const headers = { 'content-type': 'text/plain' };
  expect((await call('/v1/counters', { method: 'POST', headers, body: lines })).status).toBe(507);

  expect((await counted()).out_of_memory).toBe(refused + 2);
  const samples = parseSamples(await (await call('/metrics')).text());
  expect(Number(samples.get('tallycache_memory_refusals_total{code="out_of_memory"}'))).toBe(
    refused + 2,
  );
});
