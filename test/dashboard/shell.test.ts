/** Signing in and out, and the connection. */
import { expect } from 'vitest';
import { writeCertificate } from '../../load/process/certificate.js';
import { startShipped } from '../deploy/proxies.js';
import { scratchPath } from '../persist/support.js';
import { browserTest, configured, eventually, openTab, startWithPage } from './browser.js';

const TOKENS = {
  token: 'write-secret',
  readToken: 'read-secret',
  tokens: [{ name: 'shop', token: 'shop-secret', access: 'write', prefix: 'shop:' }],
  workers: 1,
};

const count = (call, keys) =>
  call('POST', '/v1/counters', {
    headers: { authorization: 'Bearer write-secret' },
    body: keys.join('\n'),
  });

browserTest('asks for a token under HTTPS, and leaves a link where it pointed', async () => {
  const { certFile, keyFile } = writeCertificate(scratchPath());
  const { page, urls, visit, signIn, textOf } = await startWithPage(
    configured({ ...TOKENS, tlsCert: certFile, tlsKey: keyFile }),
    { ignoreHTTPSErrors: true },
  );
  await visit('keys', { prefix: 'a:' });
  await textOf('#state').toBe('Locked');
  expect(await page.isVisible('#refusal')).toBe(false);
  await signIn('wrong → secret');
  await page.waitForSelector('#refusal');
  await signIn('read-secret');
  await textOf('#state').toBe('Live');
  await page.reload();
  await textOf('#counters-list .message').toBe('No counter starts with “a:”.');
  expect(page.url()).toMatch(/^https:/);
  expect(urls.join()).not.toContain('secret');
});

browserTest('leaves nothing of a forgotten token’s user, however far one goes back', async () => {
  const { page, call, visit, signIn, follow, press, textOf } = await startWithPage(
    configured(TOKENS),
  );
  await count(call, ['private:a', 'private:b']);
  // These go by the DevTools protocol, since Playwright loses a page that comes from the cache.
  const session = await page.context().newCDPSession(page);
  const evaluate = async (expression) =>
    (await session.send('Runtime.evaluate', { expression })).result.value;
  const everything = `[location.href, document.documentElement.outerHTML, JSON.stringify(sessionStorage),
    ...[...document.querySelectorAll('input')].map((it) => it.value)].join()`;
  const goBack = async () => {
    const { currentIndex, entries } = await session.send('Page.getNavigationHistory');
    await session.send('Page.navigateToHistoryEntry', { entryId: entries[currentIndex - 1].id });
    // The page does not count the blank one with which the tab began.
    await eventually(() => evaluate('navigation.currentEntry.index').catch(() => {})).toBe(
      currentIndex - 2,
    );
  };

  await visit('sums', { match: 'private:{name}' });
  await signIn('write-secret');
  await textOf('#sums-total').toContain('2 counters');
  await follow('a');
  await textOf('#counters-list').toContain('private:a');
  await evaluate('window.isFirstLoad = true');
  await follow('API');
  await page.getByText('Add to a counter').dispatchEvent('click');
  await page.fill('[data-param-name=key] input', 'private:a');
  await page.click('.execute');
  await textOf('.live-responses-table').toMatch(/"value": 2/);
  expect(await evaluate(everything)).toContain('write-secret');
  await follow('Overview');
  await textOf('#ranks').toContain('private:a');
  await press('Forget token');
  await textOf('#state').toBe('Locked');
  expect(await evaluate(everything)).not.toMatch(/private|secret/);

  await goBack();
  await eventually(() => evaluate('document.body?.innerText')).toContain('Add to a counter');
  await eventually(() => evaluate('document.querySelector(".authorize.unlocked") !== null')).toBe(
    true,
  );
  expect(await evaluate(everything)).not.toMatch(/private:|write-secret/);
  // To the keys, and then to the sums.
  for (let steps = 0; steps < 2; steps++) {
    await goBack();
    await eventually(() => evaluate('document.body.innerText')).toContain('needs a token');
    expect(await evaluate('window.isFirstLoad')).toBe(true);
    expect(await evaluate(everything)).not.toMatch(/private|secret/);
  }
});

browserTest(
  'recovers from a restart on page 2, with a prefix and under a proxy’s path',
  async () => {
    const { service, call, startAgain } = await startWithPage(configured(TOKENS));
    const proxy = await startShipped('nginx/proxy.conf', { 7070: service.port });
    const { page, visit, signIn, follow, press, textOf } = await openTab(`${proxy.url}/tally`);
    const keysOf = (end) => Array.from({ length: 25 }, (_, at) => `shop:${10 + at}${end}`);
    const listed = () => eventually(() => page.locator('#counters-list .key').allTextContents());
    await count(call, [...keysOf('old'), 'other']);
    await visit();
    await signIn('shop-secret');
    await textOf('#state').toBe('Own keys only');
    await textOf('#scope').toContain('only the keys that start with shop:');
    await press('Next');
    await listed().toEqual(keysOf('old').slice(10, 20));

    await service.stop();
    await textOf('#state').toBe('Offline');
    await textOf('#trouble').toMatch(/^The service does not answer/);
    await textOf('#counters-list .message').toBe('The service does not answer.');
    await page.context().setOffline(true);
    await startAgain();
    await count(call, keysOf('z'));
    await page.context().setOffline(false);
    await listed().toEqual(keysOf('z').slice(10, 20));
    await textOf('#state').toBe('Own keys only');
    await textOf('#counters-list .message').toBe('');
    await press('Next');
    await listed().toEqual(keysOf('z').slice(20));

    await visit('keys', { countersFrom: 'shop:gone' });
    await listed().toEqual(keysOf('z').slice(0, 10));
    await follow('Overview');
    await textOf('#no-board').toContain('needs a token without a prefix');
  },
);
