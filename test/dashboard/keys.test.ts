import { writeFileSync } from 'node:fs';
import { expect } from 'vitest';
import { scratchPath } from '../persist/support.js';
import { browserTest, startWithPage } from './browser.js';

const MARKUP = '<img src=x onerror=alert(1)> "1" & ../+%41';
const VIEWPORTS = { desktop: { width: 1280, height: 800 }, phone: { width: 360, height: 700 } };
const POLICIES = { site: { rules: [{ name: 'daily', limit: 2, per: '1000h' }] } };

async function startBrowsing(config = {}, viewport = VIEWPORTS.desktop) {
  const file = `${scratchPath()}.json`;
  writeFileSync(file, JSON.stringify(config));
  const started = await startWithPage(['--config', file], { viewport });
  const { page, call, service } = started;
  const headers = config.token ? { authorization: `Bearer ${config.token}` } : {};
  return {
    ...started,
    call: (method, path, body = undefined) => call(method, path, { headers, body }),
    press: (name) => page.getByRole('button', { name, exact: true }).click(),
    listed: () => page.locator('#key-rows .key').allTextContents(),
    async signIn(token) {
      await page.goto(`${service.url}/#keys`);
      await page.fill('#token', token);
      await page.press('#token', 'Enter');
    },
  };
}

for (const [device, viewport] of Object.entries(VIEWPORTS)) {
  browserTest(`pages through counters, and changes one when confirmed: ${device}`, async () => {
    const { service, page, call, textOf, press, listed } = await startBrowsing({}, viewport);
    const keys = Array.from({ length: 45 }, (_, index) => `user:${index}:${'x'.repeat(200)}`);
    const path = `/v1/counters/-?key=${encodeURIComponent(MARKUP)}`;
    const read = async () => (await call('GET', path)).json();
    await call('POST', '/v1/counters', keys.join('\n'));
    await call('POST', `${path}&by=9007199254740993&ttl=10h`);
    await page.goto(`${service.url}/#keys`);

    await page.fill('#key-prefix', 'user:');
    await page.waitForResponse(/prefix=user/);
    await expect.poll(listed).not.toContain(MARKUP);
    const seen = [];
    for (const number of [1, 2, 3]) {
      if (number > 1) await press('Next');
      await textOf('#key-page').toContain(`Page ${number}`);
      seen.push(await listed());
    }
    expect(seen.flat().sort()).toEqual(keys.sort());
    expect(await page.isDisabled('#next-keys')).toBe(true);
    await press('Previous');
    await textOf('#key-page').toContain('Page 2');
    expect(await listed()).toEqual(seen[1]);
    expect(await page.evaluate('document.documentElement.scrollWidth')).toBe(viewport.width);

    await page.fill('#key-prefix', '<img');
    await press(MARKUP);
    await textOf('#key-facts').toContain('9,007,199,254,740,993');
    await press('Delete');
    await press('Cancel');
    await press('Reset');
    await textOf('#key-message').toMatch(/^Set this counter to 0\?/);
    expect((await read()).value).toBeGreaterThan(0);
    await press('Yes, reset');
    await textOf('#key-rows td:nth-child(2) >> nth=0').toBe('0');
    expect((await read()).ttlMs).toBeGreaterThan(9 * 3_600_000);

    await press(MARKUP);
    await press('Delete');
    await press('Yes, delete');
    await textOf('#no-keys').toBe('No counter starts with “<img”.');
    expect((await call('GET', path)).status).toBe(404);
  });
}

browserTest('shows a value as text or as bytes, and never as markup', async () => {
  const { service, page, call, textOf, press, listed } = await startBrowsing();
  await call('PUT', '/v1/cache/page', MARKUP);
  await call('PUT', '/v1/cache/bytes', Buffer.from([0xff, 0, 0x10]));
  await page.goto(`${service.url}/#keys`);
  await press('Entries');
  await press('page');
  await textOf('#key-content').toBe(MARKUP);
  await press('Close');
  await press('bytes');
  await textOf('#key-content').toBe('ff 00 10');
  await press('Delete');
  await press('Yes, delete');
  await expect.poll(listed, { timeout: 30_000 }).toEqual(['page']);
});

browserTest('shows refusals and policies, and resets a limit', async () => {
  const { service, page, call, textOf, press } = await startBrowsing({ limits: POLICIES });
  const take = async () => (await call('POST', '/v1/limits/ann?policy=site')).status;
  expect([await take(), await take(), await take()]).toEqual([200, 200, 429]);
  await call('POST', '/v1/counters/a?max=0');
  await page.goto(service.url);
  await textOf('#policies').toMatch(/site\s+2 allowed · 1 refused/);
  await textOf('#totals').toMatch(/Refused, 409\s+1\s+Refused, 429\s+1\s+Refused, full\s+0\s/);
  await page.click('#keys-link');
  await press('Limits');
  await press('ann');
  await textOf('#key-facts').toMatch(/site, daily: 2 per 1000h\s+2 used/);
  await press('Reset site');
  await press('Yes, reset');
  await textOf('#no-keys').toBe('There is no limit.');
  expect(await take()).toBe(200);
});

browserTest('offers each token only what it may see and do', async () => {
  const { service, page, call, textOf, press, listed, signIn } = await startBrowsing({
    token: 'write-secret',
    readToken: 'read-secret',
    tokens: [{ name: 'shop', token: 'shop-secret', access: 'write', prefix: 'shop:' }],
  });
  await call('POST', '/v1/counters', 'shop:a\nother');
  await signIn('read-secret');
  await press('Counters');
  await press('other');
  await textOf('#key-message').toMatch(/^To change it, sign in/);
  await textOf('#key-actions').toBe('Close');
  await press('Close');
  await press('Forget token');
  expect(await listed()).toEqual([]);

  await signIn('shop-secret');
  await textOf('#state').toBe('Own keys only');
  await expect.poll(listed, { timeout: 30_000 }).toEqual(['shop:a']);
  await press('shop:a');
  await textOf('#key-actions').toMatch(/Reset\s+Delete\s+Close/);

  await page.goto(`${service.url}/docs`);
  await page.getByText('Add to a counter').click();
  await page.fill('[data-param-name=key] input', 'shop:a');
  await page.click('.execute');
  await textOf('.live-responses-table').toMatch(/"value": 2/);
});
