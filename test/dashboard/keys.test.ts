/** The pages for keys and for sums. Their tests only read, so each engine is started once. */
import { readFileSync } from 'node:fs';
import { afterAll, beforeAll, describe, expect } from 'vitest';
import { startRedis } from '../../load/process/redis.js';
import { describeWithRedis, shareServer } from '../support/redis.js';
import { startService } from '../support/service.js';
import { browserTest, configured, DESKTOP, eventually, MARKUP, openTab, PHONE } from './browser.js';

const BIG = 9223372036854775807n;
const LONG = `long:${'x'.repeat(1019)}`;
const numbered = (count, keyOf) =>
  Array.from({ length: count }, (_, at) => keyOf(String(at).padStart(5, '0')));
const USERS = numbered(25, (at) => `user:${at}`);
const COUNTERS = [
  ...USERS,
  ...numbered(10_001, (at) => `many:${at}\t2`),
  ...[`${MARKUP}\t1`, `${LONG}\t1`, 'many;\t7', 'odd:{*}\\:a\t3', 'odd:{*}\\:b/c\t4', 'odd:z\t5'],
  ...[`use:acme:01:a\t${BIG}`, `use:acme:01:b\t${BIG}`, 'use:acme:02:a\t-4000000000000000000'],
  ...['use:acme:03:=cmd\t5', 'use:bolt:01:a\t30', 'use:bolt:02:a\t-10'],
];
const RULES = [
  { name: 'burst', limit: 100, per: '1000h' },
  { name: 'yearly', limit: 2, per: 'year' },
];

/** Gives a function that opens a tab on a filled service. */
function shareService(storeArgs = () => []) {
  let service;
  beforeAll(async () => {
    const limits = { api: { rules: RULES, plans: { pro: { yearly: { limit: 50 } } } } };
    service = await startService([...configured({ limits }), '--workers', '1', ...storeArgs()]);
    const send = async (method, path, body = undefined) =>
      expect((await fetch(service.url + path, { method, body })).ok).toBe(true);
    const keys = [...numbered(2100, (at) => `reply/${at}`), 'reply0', 'seen:acme'];
    const ops = keys.map((key) => ({ op: 'cache.put', key, value: 'abc', ttl: '10.5d' }));
    await send('POST', '/v1/counters', COUNTERS.join('\n'));
    await send('POST', '/v1/batch', JSON.stringify({ ops }));
    await send('POST', '/v1/limits/acme?policy=api&cost=2');
    await send('PUT', '/v1/limits/bolt?policy=api', '{"plan":"pro"}');
    await send('POST', '/v1/limits/bolt?policy=api&hold=1h');
  });
  afterAll(() => service?.stop());
  return async (viewport) => {
    const tab = await openTab(service.url, { viewport });
    const rowsOf = (selector) =>
      eventually(async () =>
        (await tab.page.locator(`${selector} tbody tr`).allInnerTexts()).map((text) =>
          text.replace(/\s+/g, ' ').trim(),
        ),
      );
    const fits = async () =>
      expect(await tab.page.evaluate('document.documentElement.scrollWidth')).toBe(viewport.width);
    return { ...tab, rowsOf, fits };
  };
}

function testOnEngine(open) {
  browserTest(
    'walks from all keys to a folder, with exact totals, and on to its sums',
    async () => {
      const { page, visit, follow, textOf, rowsOf } = await open(DESKTOP);
      await visit('keys');
      await rowsOf('#counters-list').toEqual([
        `${MARKUP} 1 –`,
        `${LONG} 1 –`,
        'many:10,001 keysChart 20,002',
        'many; 7 –',
        'odd:3 keysChart 12',
        'use:6 keysChart 14,446,744,073,709,551,639',
        'user:25 keysChart 25',
      ]);
      await textOf('#counters-list .summary').toBe(
        '10,038 counters · sum 14,446,744,073,709,571,687',
      );
      await rowsOf('#cache-list').toEqual([
        'reply/1,000+ keys',
        'reply0 3 B 10 days',
        'seen:acme 3 B 10 days',
      ]);

      await follow('use:');
      await follow('use:bolt:');
      await textOf('#counters-list .summary').toMatch(/^2 counters · sum 20/);
      await textOf('#limits-list .message').toBe('No key with a limit starts with “use:bolt:”.');
      await follow('Chart');
      await rowsOf('#sums-table').toEqual(['01 1 30', '02 1 -10']);
      await page.goBack();
      await page.reload();
      await follow('use:');
      await textOf('#counters-list .summary').toMatch(/^6 counters/);
      expect(await page.inputValue('#search-text')).toBe('use:');
    },
  );

  browserTest('finds a customer in every kind of key, on a phone', async () => {
    const { page, visit, follow, textOf, rowsOf, fits } = await open(PHONE);
    await visit('keys');
    await textOf('#counters-list').toContain(LONG);
    await textOf('#limits-list').toMatch(/bolt[^]*Plan pro of api · 1 open hold/);
    await fits();
    await page.fill('#search-text', 'acme');
    await follow('Find it anywhere in a key');
    await rowsOf('#counters-list').toEqual(['use:acme:4 keysChart 14,446,744,073,709,551,619']);
    await rowsOf('#cache-list').toEqual(['seen:acme 3 B']);
    const nextYear = new Date().getUTCFullYear() + 1;
    await textOf('.usage.blocking').toMatch(
      new RegExp(`yearly\\s+2 of 2 per year\\s+Used up. Resets 1 Jan ${nextYear}, 00:00 UTC`),
    );
    await textOf('.usage:not(.blocking)').toMatch(/burst\s+2 of 100 per 1000h\s+Full again/);
    await fits();
  });
}

describeWithRedis('on Redis', () => {
  const redis = shareServer(startRedis);
  testOnEngine(shareService(() => ['--store', redis().url]));
});

describe('on the embedded store', () => {
  const open = shareService();
  testOnEngine(open);

  browserTest('searches, pages and opens a key by keyboard, which keeps its place', async () => {
    const { page, visit, textOf, rowsOf } = await open(DESKTOP);
    const { keyboard } = page;
    const focused = () =>
      page.evaluate('document.activeElement.ariaLabel ?? document.activeElement.textContent');
    async function tabTo(name) {
      for (let count = 0; (await focused()) !== name; count++) {
        expect(count).toBeLessThan(30);
        await keyboard.press('Tab');
      }
    }
    const showsUsers = (start) =>
      rowsOf('#counters-list').toEqual(USERS.slice(start, start + 10).map((key) => `${key} 1 –`));
    await visit('keys');
    await textOf('#state').toBe('Live');
    await tabTo('Search keys');
    await keyboard.type('us');
    await keyboard.press('Enter');
    await textOf('#counters-list .summary').toMatch(/^31 counters/);
    await tabTo('user:');
    await keyboard.press('Enter');
    await showsUsers(0);
    expect(await focused()).toBe('Counters');

    await tabTo('Next');
    for (const start of [10, 20, 20]) {
      await keyboard.press('Enter');
      await showsUsers(start);
      expect(await focused()).toBe('Next');
    }
    await textOf('#counters-list .summary').toMatch(/^25 counters · sum 25/);
    await keyboard.press('Shift+Tab');
    await keyboard.press('Enter');
    await showsUsers(10);
    expect(await focused()).toBe('Previous');

    await keyboard.press('Shift+Tab');
    for (const close of [() => keyboard.press('Escape'), () => page.goBack()]) {
      await keyboard.press('Enter');
      await textOf('#key-view h2').toContain(USERS[19]);
      await close();
      await eventually(focused).toBe(USERS[19]);
      expect(page.url()).not.toContain('open=');
    }
  });

  browserTest('leads from a top counter to its key, which stays open over a reload', async () => {
    const { page, visit, follow, press, textOf, rowsOf } = await open(DESKTOP);
    await visit();
    await follow('use:bolt:01:a');
    await page.reload();
    await textOf('#key-view h2').toContain('use:bolt:01:a');
    await press('Close');
    await rowsOf('#counters-list').toEqual(['use:bolt:01:a 30 –']);
    await textOf('#trail').toMatch(/^All keys\s+use:\s+bolt:\s+01:$/);
  });

  browserTest('takes the signs of a pattern in a key as text, and explains a refusal', async () => {
    const { page, visit, follow, textOf, rowsOf } = await open(DESKTOP);
    await visit('keys', { contains: '{*}\\', only: 'counters' });
    await rowsOf('#counters-list').toEqual(['odd:{*}\\:2 keysChart 7']);
    expect(await page.isVisible('#limits-list')).toBe(false);
    await follow('Chart');
    await rowsOf('#sums-table').toEqual(['a 1 3', 'b/c 1 4']);

    await visit('keys', { prefix: 'x'.repeat(1025) });
    await textOf('#counters-list .message').toMatch(/^The service did not accept that\. .*1,?024/);
    await visit('sums', { match: 'use:{a}{b}' });
    await textOf('#sums-message').toMatch(/^The service did not accept that\. .*not a pattern/);
    await visit('sums', { match: 'none:*' });
    await textOf('#sums-message').toBe('No counter fits this pattern.');
  });

  browserTest('charts exact and negative sums by two labels, and downloads them', async () => {
    const { page, visit, press, textOf, rowsOf, fits } = await open(PHONE);
    await visit('sums');
    await page.getByLabel('Pattern').fill('use:acme:{day}:{model}');
    await page.keyboard.press('Enter');
    await textOf('#sums-total').toMatch(/^14,446,744,073,709,551,619\s+the sum of 4 counters in 4/);
    await fits();
    const [a, b, negative] = await Promise.all(
      (await page.locator('.stack > div').all()).map((segment) => segment.boundingBox()),
    );
    expect(a.height / negative.height).toBeCloseTo(2.3, 1);
    expect(negative.y).toBeCloseTo(Math.max(a.y, b.y) + a.height, 0);

    const downloading = page.waitForEvent('download');
    await press('Download CSV');
    expect(readFileSync(await (await downloading).path(), 'utf8').split('\r\n')).toEqual([
      '\ufeff"day","model",count,sum',
      `"01","a",1,${BIG}`,
      `"01","b",1,${BIG}`,
      '"02","a",1,-4000000000000000000',
      `"03","'=cmd",1,5`,
      '',
    ]);

    await page.getByLabel('From').fill('02');
    await page.getByLabel('Before').fill('use:acme:04');
    await page.getByLabel('Order').selectOption('Largest first');
    await page.reload();
    await rowsOf('#sums-table').toEqual(['03 =cmd 5', '02 a -4,000,000,000,000,000,000']);
    await textOf('#sums-notes').toBe(
      'Only keys from “use:acme:02” and before “use:acme:04” count.',
    );
  });

  browserTest('says what it leaves out of too many groups', async () => {
    const { page, visit, press, textOf } = await open(DESKTOP);
    await visit('sums', { match: 'many:{id}' });
    await textOf('#sums-total').toMatch(/^20,000\s+.* in the first 10,000 groups$/);
    await textOf('#sums-notes').toMatch(/at most 10,000 groups.*first 500 rows/);
    await textOf('.legend').toBe('The chart has the first 100 of 10,000 bars.');
    const downloading = page.waitForEvent('download');
    await press('Download CSV');
    expect((await downloading).suggestedFilename()).toBe('sums-partial.csv');
  });
});
