import { expect } from 'vitest';
import { browserTest, startWithPage } from './browser.js';

browserTest('asks for the token, and keeps it out of URLs', async () => {
  const { service, page, urls, textOf } = await startWithPage([
    '--token',
    'write-secret',
    '--read-token',
    'read-secret',
  ]);
  const enter = async (token) => {
    await page.fill('#token', token);
    await page.press('#token', 'Enter');
  };
  await page.goto(service.url);
  await textOf('#state').toBe('Locked');
  expect(await page.isVisible('#refusal')).toBe(false);
  await enter('wrong → secret');
  await page.waitForSelector('#refusal');
  await enter('read-secret');
  await textOf('#state').toBe('Live');
  await page.reload();
  await textOf('#no-ranks').toMatch(/^No counters yet/);
  await page.click('#sign-out');
  expect(await page.isVisible('#board')).toBe(false);
  await page.reload();
  await textOf('#state').toBe('Locked');
  expect(urls.join()).not.toContain('secret');
});
