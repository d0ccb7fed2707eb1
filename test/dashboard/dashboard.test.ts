import { execFileSync } from 'node:child_process';
import { once } from 'node:events';
import { createServer } from 'node:http';
import { expect, onTestFinished } from 'vitest';
import { scratchPath } from '../persist/support.js';
import { ownRedis } from '../store/redis/support.js';
import { describeWithRedis } from '../support/redis.js';
import { startService } from '../support/service.js';
import { DOCUMENT, errorsAgainst } from '../http/openapi/conformance.js';
import { browserTest, startWithPage } from './browser.js';

const MARKUP = '<img src=x> "1" & <b>2';
const manyCounters = (count) =>
  Array.from({ length: count }, (_, at) => `k${at}\t${at}`).join('\n');

browserTest('goes from empty to live, to an error, offline, and back', async () => {
  const { service, page, call, textOf } = await startWithPage();
  await page.goto(service.url);
  await textOf('#no-ranks').toMatch(/^No counters yet/);
  await textOf('#rate .reading').toBe('0/s');
  await textOf('#latency .detail').toBe('No requests');
  await textOf('#folder').toMatch(/^Off/);

  await call('PUT', '/v1/cache/a', { body: 'one' });
  const ops = ['a', 'a', 'a', 'b'].map((key) => ({ op: 'cache.get', key }));
  const readings = async () => {
    await call('POST', '/v1/batch', { body: JSON.stringify({ ops }) });
    return (await page.locator('.reading').allInnerTexts()).join();
  };
  await expect.poll(readings, { timeout: 30_000 }).toMatch(/^[1-9].*\/s,.+ ms,75%,.+B$/);
  expect(await page.locator('#rate .line').getAttribute('d')).toContain('L');
  expect(await page.locator('#workers li').count()).toBe(2);

  await page.route('**/v1/stats', (route) => route.fulfill({ status: 502, body: 'Bad gateway' }));
  await textOf('#trouble').toMatch(/does not answer.*may be old/);
  await page.unroute('**/v1/stats');
  await service.stop();
  await textOf('#state').toBe('Offline');
  const again = await startService(['--port', String(service.port)]);
  onTestFinished(() => again.stop());
  await textOf('#state').toBe('Live');
  await textOf('#rate .reading').toBe('0/s');
});

browserTest('ranks exact values, and shows keys as text, on a phone', async () => {
  const viewport = { width: 360, height: 700 };
  const { service, page, call, textOf } = await startWithPage([], { viewport });
  const body = `${MARKUP}\t9223372036854775807\na+b&c\t9007199254740993\n${'x'.repeat(1000)}\t-5`;
  await call('POST', '/v1/counters', { body });
  await page.goto(service.url);
  await textOf('#rank-totals').toContain('3 counters · sum 9,232,379,236,109,516,795');
  expect(await page.locator('.key').first().innerText()).toBe(MARKUP);
  expect(await page.locator('.value').allInnerTexts()).toEqual([
    '9,223,372,036,854,775,807',
    '9,007,199,254,740,993',
    '-5',
  ]);
  expect(await page.evaluate('document.documentElement.scrollWidth')).toBe(viewport.width);
});

browserTest(
  'keeps the ranking in step with the totals, and walks many counters seldom',
  async () => {
    const { service, page, urls, call, textOf } = await startWithPage();
    // Timers run, but by this clock no rest between two walks ever ends.
    await page.addInitScript('performance.now = () => 0');
    await page.goto(service.url);
    await textOf('#no-ranks').toMatch(/^No counters yet/);
    await call('POST', '/v1/counters', { body: 'a\t7000\nb\t5000' });
    await textOf('#rank-totals').toContain('2 counters · sum 12,000');
    await page.focus('#ranks a >> text=b');
    await call('DELETE', '/v1/counters/a');
    await textOf('#rank-totals').toContain('1 counter · sum 5,000');
    await textOf(':focus').toBe('b');

    await call('POST', '/v1/counters', { body: manyCounters(999) });
    await textOf('#rank-totals').toContain('1,000 counters');
    await call('POST', '/v1/counters', { body: manyCounters(1999) });
    await textOf('#totals').toMatch(/^Counters\s+2K/);
    // This reading comes after any walk that was due.
    await call('POST', '/v1/counters/b');
    await textOf('#ranks tr:first-child').toMatch(/^b\s+5,001/);
    const walks = () => urls.filter((url) => url.includes('top=')).length;
    const before = walks();
    await call('DELETE', '/v1/counters/b');
    await textOf('#ranks tr:first-child').toMatch(/^k\d+/);
    expect(walks()).toBe(before);
  },
);

browserTest('ranks seldom, and asks nothing while the tab is hidden', async () => {
  const { service, page, textOf } = await startWithPage();
  const setHidden = (value) =>
    page.evaluate(`Object.defineProperty(document, 'hidden', { value: ${value}, configurable: true });
      document.dispatchEvent(new Event('visibilitychange'))`);
  const asked = (path) => page.evaluate(`asked.filter((it) => it.startsWith('${path}')).length`);
  await page.addInitScript(`{ const real = fetch; window.asked = [];
    window.fetch = (path, init) => (asked.push(path), real(path, init)); }`);
  await page.clock.install({ time: 0 });
  await page.clock.pauseAt(1000);
  await page.goto(service.url);
  const tickUntil = (path, count) =>
    expect
      .poll(async () => (await page.clock.runFor(1), asked(path)), { timeout: 30_000 })
      .toBe(count);
  await tickUntil('v1/counters', 1);
  await textOf('#no-ranks').toMatch(/^No counters yet/);
  await page.clock.runFor(4000);
  expect(await asked('v1/counters')).toBe(1);

  await setHidden(true);
  const before = await asked('v1');
  await page.clock.runFor(600_000);
  expect(await asked('v1')).toBe(before);
  await setHidden(false);
  await tickUntil('v1/counters', 2);
});

browserTest('shows the health of sinks, loaders and saves', async () => {
  const origin = createServer((req, res) => res.writeHead(req.method === 'GET' ? 200 : 500).end());
  await once(origin.listen(0, '127.0.0.1'), 'listening');
  const url = `http://127.0.0.1:${origin.address().port}`;
  onTestFinished(() => void origin.close());
  const { service, page, call, textOf } = await startWithPage([
    ...['--sink', `webhook=${url}`, '--publish-interval', '1s', '--loader', `users=${url}/{key}`],
    ...['--data-dir', scratchPath(), '--save-interval', '1s'],
  ]);
  await call('POST', '/v1/counters/a');
  await call('GET', '/v1/loaders/users/1');
  await page.goto(service.url);
  await textOf('#loaders').toMatch(/users\s+Healthy\s+1 load/);
  await textOf('#sinks').toMatch(/Failing[^]*1 delta waiting[^]*500/);
  await textOf('#folder').toMatch(/Saves\s+Healthy/);

  const { schema } = DOCUMENT.paths['/v1/stats'].get.responses[200].content['application/json'];
  expect(errorsAgainst(schema, await (await call('GET', '/v1/stats')).json())).toEqual([]);
  await service.stop('SIGKILL');
});

browserTest('shows the write log, and a disk that is full or behind', async () => {
  const { service, page, call, textOf } = await startWithPage(['--data-dir', scratchPath()]);
  const limitFileSize = (limit) =>
    execFileSync('prlimit', [`--pid=${service.child.pid}`, `--fsize=${limit}:`]);
  const write = () => call('PUT', '/v1/cache/a', { body: Buffer.alloc(2 ** 16) });
  await write();
  await page.goto(service.url);
  await textOf('#folder').toMatch(
    /Healthy\s+Mode sync: a crash loses nothing\s+64\.\d KiB · last sync took .+s · all writes synced/,
  );
  const whileWriting = async () => (
    await call('POST', '/v1/counters/a'),
    page.innerText('#folder')
  );
  await expect.poll(whileWriting, { timeout: 30_000 }).toMatch(/syncs take .+s, p99 .+s/);

  limitFileSize(2 ** 21);
  for (let writes = 0; (await write()).ok; writes++) expect(writes).toBeLessThan(100);
  await textOf('#folder').toMatch(/Disk full[^]*Writes are refused/);
  limitFileSize('unlimited');
  await textOf('#folder').toMatch(/Write log\s+Healthy/);

  const json = await (await call('GET', '/v1/stats')).json();
  json.durability.log.oldestPendingMs = 4200;
  await page.route('**/v1/stats', (route) => route.fulfill({ json }));
  await textOf('#folder').toMatch(
    /Disk behind[^]*oldest unsynced write 4\.2 s\s+Writes are waiting/,
  );
});

browserTest('says what a crash loses without a log', async () => {
  const { service, page, textOf } = await startWithPage([
    '--data-dir',
    scratchPath(),
    '--durability',
    'periodic',
  ]);
  await page.goto(service.url);
  await textOf('#folder').toMatch(/Off\s+Mode periodic: a crash loses all since the last save/);
});

describeWithRedis('on Redis', () => {
  browserTest(
    'marks estimates, and names what is wrong with Redis, also without stats',
    async () => {
      const redis = await ownRedis();
      const { service, page, call, textOf } = await startWithPage(['--store', redis.url]);
      await page.goto(service.url);
      await textOf('#folder').toMatch(/Redis\s+Healthy\s+maxmemory-policy noeviction/);

      await call('POST', '/v1/counters', { body: manyCounters(3000) });
      await textOf('#totals').toMatch(/Counters\s+≈\s[23].*K\s+Cache entries\s+Few or none/);
      expect(await page.isVisible('#estimates')).toBe(true);
      await redis.call(
        'CONFIG',
        'SET',
        'min-replicas-to-write',
        1,
        'maxmemory-policy',
        'allkeys-lru',
      );
      await textOf('#folder').toMatch(/Failing[^]*declines writes.*NOREPLICAS.*may evict/);
      await redis.kill();
      await textOf('#trouble').toMatch(
        /its store\. Redis cannot be used \(127\.0\.0\.1:\d+: .*ECONNREFUSED/,
      );
      await textOf('#folder').toMatch(/^Redis\s+Failing\s.*ECONNREFUSED/s);
      await redis.restart();
      await textOf('#folder').toMatch(/Redis\s+Healthy/);
    },
  );
});
