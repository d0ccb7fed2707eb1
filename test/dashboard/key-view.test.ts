import { randomUUID } from 'node:crypto';
import { rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { brotliCompressSync, gzipSync } from 'node:zlib';
import { afterAll, beforeAll, describe, expect } from 'vitest';
import { startRedis } from '../../load/process/redis.js';
import { describeWithRedis, shareServer } from '../support/redis.js';
import { startService } from '../support/service.js';
import { browserTest, configured, DESKTOP, eventually, MARKUP } from './browser.js';
import { openTab, PHONE, startWithPage } from './browser.js';
import { withKeyboard } from './keyboard.js';

const [BODY, OUTCOME, QUESTION] = ['.body', '.outcome', '.question'].map((it) => `#key-view ${it}`);
const HOUR_MS = 3_600_000;
const API = {
  rules: [
    { name: 'parallel', limit: 2, window: 'concurrent' },
    { name: 'weekly', limit: 100, per: '163h', window: 'fixed' },
    { name: 'yearly', limit: 500, per: 'year' },
  ],
  plans: { pro: { weekly: { limit: 1000 } }, team: { weekly: { limit: 200 } } },
};

/** The tests of a suite share one service, with keys of their own. */
function shareService(storeArgs, viewport) {
  let service;
  const file = join(tmpdir(), `tallycache-${randomUUID()}.json`);
  const configure = (limits) => writeFileSync(file, JSON.stringify({ limits }));
  beforeAll(async () => {
    configure({ api: API, old: API });
    service = await startService(['--config', file, '--workers', '1', ...storeArgs()]);
  });
  afterAll(async () => {
    await service?.stop();
    rmSync(file);
  });
  return async () => ({
    ...withKeyboard(await openTab(service.url, { viewport })),
    async call(method, path, body?, headers?) {
      const text = await (
        await fetch(`${service.url}/v1/${path}`, { method, body, headers })
      ).text();
      return text && JSON.parse(text);
    },
    reload(limits) {
      configure(limits);
      service.child.kill('SIGHUP');
    },
  });
}

function testChanges(start) {
  browserTest('changes a counter exactly, and keeps its expiry and newer increments', async () => {
    const { page, call, open, textOf, choose, enter, focused, beforeChange, fitsWidth } =
      await start();
    const path = `counters/-?key=${encodeURIComponent(MARKUP)}`;
    await call('PUT', `${path}&value=9007199254740993&ttl=5m`);
    await call('POST', `${path}&by=-400&hold=4m&holdId=job`);
    await page.addInitScript(`{ const real = Date.now; Date.now = () => real() + 600_000; }`);
    await open('counters', MARKUP);
    await textOf(BODY).toMatch(/9,007,199,254,740,993[^]*1 open hold[^]*job\s+-400/);
    await textOf('#key-view h2 .key').toBe(MARKUP);
    expect(await fitsWidth()).toBe(true);

    await choose('Adjust');
    await enter('2');
    await beforeChange(() => call('POST', `${path}&by=10`));
    await choose('Yes, adjust');
    await textOf(OUTCOME).toBe('The counter was adjusted by +2, to 9,007,199,254,741,005.');
    expect(await focused()).toBe('Adjust');

    await choose('Set');
    await enter('100');
    await beforeChange(() => call('POST', `${path}&by=5`));
    await choose('Yes, set');
    await textOf(QUESTION).toMatch(/to 9,007,199,254,741,010 meanwhile.*wipe that \+5/);
    expect(await focused()).toBe('Cancel');
    await choose('Adjust instead');
    await textOf(OUTCOME).toMatch(/to 105\.$/);

    await choose('Reset', 'Yes, reset');
    await textOf(OUTCOME).toBe('The counter was set from 105 to 0.');
    const { ttlMs, ...counter } = await call('GET', path);
    expect(counter).toEqual({ value: 0, held: -400 });
    expect(ttlMs).toSatisfy((ms) => ms > 0 && ms < 300_000);

    await choose('Set');
    await enter('7');
    await beforeChange(() => call('DELETE', path));
    await choose('Yes, set');
    await textOf(OUTCOME).toMatch(/deleted meanwhile.*not created again/);
    expect((await call('GET', path)).code).toBe('not_found');
    expect(await focused()).toBe('Close');
  });

  browserTest('shows which rule blocks and until when, and changes the plan', async () => {
    const { page, call, open, textOf, choose, tabTo, focused, fitsWidth } = await start();
    const rules = { yearly: { limit: 900, tz: 'Asia/Tokyo' } };
    await call('PUT', 'limits/ann?policy=api', JSON.stringify({ plan: 'team', rules, ttl: '10h' }));
    await call('POST', 'limits/ann?policy=api&cost=150');
    await call('POST', 'limits/ann?policy=api&cost=50&hold=1h&holdId=job');
    await call('POST', 'limits/ann?policy=api&cost=50&force=true');
    await open('limits', 'ann');
    await textOf('#key-view .verdict').toMatch(
      /^Blocked by weekly until \d+ \w+ \d{4}, [\d:]+ UTC \(in\s6\sdays\s18\sh\)$/,
    );
    await textOf(BODY).toMatch(
      /2 at once\s+1 open · 1 left[^]*200 used · 50 held · 0 left[^]*900 per year, Asia\/Tokyo[^]*Resets 31 Dec \d{4}, 15:00 UTC[^]*Plan team[^]*job \(api\)\s+50/,
    );

    await choose('Change plan: api');
    await page.keyboard.press('ArrowUp');
    await tabTo('Own limit for parallel');
    expect(await fitsWidth()).toBe(true);
    await page.keyboard.type('5\n');
    rules.yearly.limit = 950;
    await call('PUT', 'limits/ann?policy=api', JSON.stringify({ plan: 'team', rules, ttl: '9h' }));
    await choose('Yes, change');
    await textOf(QUESTION).toMatch(/^The plan has changed meanwhile.*Plan pro.*limit 950/);
    await choose('Yes, change');
    await textOf(OUTCOME).toMatch(/^The plan under api was changed\. Plan pro/);
    await textOf('#key-view .verdict').toBe('Allowed now');
    const [plan] = (await call('GET', 'usage/ann')).plans;
    expect(plan).toMatchObject({ plan: 'pro', rules: { ...rules, parallel: { limit: 5 } } });
    expect(plan.ttlMs).toSatisfy((ms) => ms > 8 * HOUR_MS && ms < 9 * HOUR_MS);

    await choose('Reset usage: api', 'Yes, reset');
    await textOf(OUTCOME).toBe('The usage under api was reset.');
    await textOf(BODY).toMatch(/0 used · 1,000 left[^]*Plan pro/);
    expect(await focused()).toBe('Reset usage: api');
  });

  browserTest('shows the rules now in force, and removes what is left over', async () => {
    const { call, open, textOf, choose, reload } = await start();
    await call('PUT', 'limits/bob?policy=old&plan=pro');
    for (const rule of ['policy=api', 'policy=old', 'limit=5&per=1000h'])
      await call('POST', `limits/bob?${rule}&cost=3`);
    reload({ api: { ...API, rules: API.rules.with(2, { ...API.rules[2], limit: 700 }) } });
    await open('limits', 'bob');
    await textOf(BODY).toMatch(
      /700 per year\s+3 used · 697 left[^]*5 per 1000h[^]*Left over from old/,
    );
    await choose('Remove: old', 'Yes, remove');
    await textOf(OUTCOME).toBe('What was left under old was removed.');
    await choose('Reset usage: outside policies', 'Yes, reset');
    await textOf(OUTCOME).toBe('The usage outside policies was reset.');
    const { items } = await call('GET', 'limits?prefix=bob');
    expect(items).toEqual([
      { key: 'bob', limits: Array(2).fill(expect.objectContaining({ policy: 'api' })) },
    ]);
  });

  browserTest('deletes a damaged entry, and asks again if it has been rewritten', async () => {
    const { call, open, textOf, choose, beforeChange } = await start();
    const put = (body) => call('PUT', 'cache/broken', body, { 'content-encoding': 'gzip' });
    await put('no gzip');
    await open('cache', 'broken');
    await textOf(BODY).toMatch(/7 B[^]*Damaged: it is marked as gzip[^]*6e 6f 20/);
    await choose('Delete');
    await beforeChange(() => put(gzipSync('mended').subarray(0, 12)));
    await choose('Yes, delete');
    await textOf(QUESTION).toMatch(/written again meanwhile/);
    await textOf(BODY).toMatch(/12 B[^]*Damaged[^]*1f 8b/);
    await choose('Delete anyway');
    await textOf(OUTCOME).toBe('The entry was deleted.');
    await textOf(BODY).toMatch(/^There is no such entry/);
  });
}

describe('on the embedded store, at a desk', () => {
  const start = shareService(() => [], DESKTOP);
  testChanges(start);

  browserTest('shows each value for what it is', async () => {
    const { page, call, open, textOf } = await start();
    const encoded = (coding) => ({ 'content-encoding': coding });
    const large = 'é'.repeat(2 ** 22);
    const cut = 'It is longer, and only the first 256 KiB are shown.';
    const cases = [
      [MARKUP, { 'content-type': 'text/html' }, 'Text in UTF-8.', MARKUP],
      [Buffer.from('Größe', 'latin1'), {}, 'Text in Latin-1.', 'Größe'],
      [
        Buffer.of(0xe4, 0xe0),
        { 'content-type': 'text/x; charset=windows-1251' },
        'Text in WINDOWS-1251.',
        'да',
      ],
      [Buffer.of(1, 2, 27, 65), {}, 'Binary.', '01 02 1b 41'],
      [Buffer.of(0xff, 0xd8, 0xff, 0xe0), {}, 'Binary.', 'ff d8 ff e0'],
      [gzipSync(large), encoded('gzip'), `unpacked from gzip. ${cut}`, large.slice(0, 2 ** 17)],
      [brotliCompressSync('hello'), encoded('br'), 'unpacked from br.', 'hello'],
      ['abc', encoded('lz4'), 'Encoded as lz4', '61 62 63'],
      ['', {}, 'The value is empty.', ''],
    ];
    for (const [at, [body, headers, about, text]] of cases.entries()) {
      const key = String(at).repeat(1024);
      await call('PUT', `cache/${key}`, body, headers);
      await open('cache', key);
      await textOf('#key-view h2 .key').toBe(key);
      await textOf('#key-view .about').toContain(about);
      expect((await page.textContent('#key-view .content')) === text, about).toBe(true);
    }
  });

  browserTest('follows a busy counter, and leaves typing and a question alone', async () => {
    const { page, call, open, textOf, choose, enter, focused, beforeChange } = await start();
    await open('counters', 'live');
    await textOf(BODY).toMatch(/^There is no such counter/);
    await call('POST', 'counters/live?by=5');
    await choose('Set');
    await enter('1.5');
    await textOf('#key-view form .error').toMatch(/^Give a whole number/);
    await page.keyboard.press('Control+A');
    await page.keyboard.type('1,0');
    await call('POST', 'counters/live');
    await textOf('#key-view .figure dd').toBe('6');
    await enter('00');
    await textOf(QUESTION).toMatch(/from 5 to 6 meanwhile\. Setting it to 1,000 /);
    await call('POST', 'counters/live');
    await textOf('#key-view .figure dd').toBe('7');
    expect(await focused()).toBe('Cancel');
    await choose('Set anyway');
    await textOf(QUESTION).toMatch(/^The counter keeps changing/);
    await beforeChange(() => call('POST', 'counters/live'));
    await choose('Set regardless');
    await textOf(OUTCOME).toBe('The counter was set from 8 to 1,000.');

    await choose('Delete');
    await page.keyboard.press('Escape');
    expect(await focused()).toBe('Delete');
    await page.keyboard.press('Escape');
    await eventually(() => page.locator('#key-view').count()).toBe(0);
    expect((await call('GET', 'counters/live')).value).toBe(1000);
  });

  browserTest('looks up a change that got no reply, which applies once', async () => {
    const { page, call, open, textOf, choose, enter } = await start();
    await call('POST', 'counters/lost?by=5');
    await page.clock.install();
    await open('counters', 'lost');
    async function loseReply(answer, lose) {
      let looking;
      await page.route('**/v1/batch', async (route) => {
        if (looking) return looking.then(() => route.continue());
        looking = textOf(OUTCOME)
          .toMatch(/So the outcome is unknown\. Looking it up/)
          .then();
        await route.fetch();
        await lose(route);
      });
      await choose(answer);
      await textOf(OUTCOME).toMatch(/^The outcome was unknown, and has been looked up/);
      await page.unroute('**/v1/batch');
    }
    await choose('Adjust');
    await enter('-2');
    await loseReply('Yes, adjust', (route) => route.fulfill({ status: 504, body: 'Timeout' }));
    await textOf(OUTCOME).toMatch(/adjusted by -2, to 3\.$/);
    await choose('Delete');
    await loseReply('Yes, delete', () => page.clock.fastForward(10_000));
    await textOf(OUTCOME).toMatch(/The counter was deleted\. Its last value was 3\.$/);

    await call('POST', 'counters/lost');
    await page.route('**/v1/batch', (route) => route.abort());
    await choose('Reset', 'Yes, reset');
    await textOf(OUTCOME).toMatch(/Looking it up/);
    await page.clock.fastForward(60_000);
    await textOf(OUTCOME).toMatch(/^The outcome is still unknown/);
  });
});

describeWithRedis('on Redis, on a phone', () => {
  const redis = shareServer(startRedis);
  const start = shareService(() => ['--store', redis().url], PHONE);
  testChanges(start);

  browserTest('says that a full store refuses an adjustment, and still deletes', async () => {
    const { call, open, textOf, choose, enter } = await start();
    await call('POST', 'counters/full');
    await redis().call('CONFIG', 'SET', 'maxmemory', 1);
    await open('counters', 'full');
    await choose('Adjust');
    await enter('1');
    await choose('Yes, adjust');
    await textOf(OUTCOME).toBe('Nothing was changed. The service’s memory is full.');
    await choose('Delete', 'Yes, delete');
    await textOf(OUTCOME).toBe('The counter was deleted. Its last value was 1.');
  });
});

browserTest('tells a token why it cannot see or change a key, and outlasts an outage', async () => {
  const tokens = [{ name: 'shop', token: 'shop', access: 'write', prefix: 'shop:' }];
  const args = [...configured({ token: 'write', readToken: 'read', tokens }), '--workers', '1'];
  const { service, startAgain, call, ...tab } = await startWithPage(args);
  const { page, open, textOf, choose, press, signIn } = withKeyboard(tab);
  await call('POST', '/v1/counters', {
    body: 'shop:a',
    headers: { authorization: 'Bearer write' },
  });
  await open('counters', 'shop:a');
  await signIn('read');
  await textOf(BODY).toMatch(/Value\s+1\s[^]*This token may only read/);
  expect(await page.locator('#key-view button').allInnerTexts()).toEqual(['Close']);
  await choose('Close');
  await press('Forget token');
  await signIn('shop');
  await textOf('#state').toBe('Own keys only');
  await open('counters', 'other');
  await textOf(BODY).toMatch(/^This token reaches only the keys that start with “shop:”/);

  await open('counters', 'shop:a');
  await choose('Delete');
  await service.stop();
  await textOf('#key-view .trouble').toMatch(/^The service does not answer.*may be old/);
  await choose('Yes, delete');
  await textOf(OUTCOME).toBe('Nothing was changed. The service does not answer.');
  await startAgain();
  await textOf(BODY).toMatch(/^There is no such counter/);
  expect(await page.isVisible('#key-view .trouble')).toBe(false);
});
