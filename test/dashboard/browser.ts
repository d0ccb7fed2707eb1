import { randomUUID } from 'node:crypto';
import { existsSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { delimiter, join } from 'node:path';
import { chromium } from 'playwright-core';
import { afterAll, expect, onTestFinished, test } from 'vitest';
import { startService } from '../support/service.js';

export const MARKUP = '<img src=x onerror=alert(1)> "1" & ../+%41';
export const DESKTOP = { width: 1280, height: 800 };
export const PHONE = { width: 360, height: 700 };

const MISSING = 'there is no chromium on PATH';
const executablePath = (process.env.PATH ?? '')
  .split(delimiter)
  .flatMap((folder) => ['chromium', 'chromium-browser'].map((name) => join(folder, name)))
  .find((path) => existsSync(path));

let launched;
const configFiles = [];
afterAll(async () => {
  for (const file of configFiles) rmSync(file);
  await (await launched)?.close();
});

export function browserTest(name, run) {
  test(name, async ({ skip }) => {
    if (executablePath === undefined && process.env.CI === 'true') throw new Error(MISSING);
    skip(executablePath === undefined, MISSING);
    await run();
  });
}

/** The arguments that give the service these settings. */
export function configured(settings) {
  const file = join(tmpdir(), `tallycache-${randomUUID()}.json`);
  configFiles.push(file);
  writeFileSync(file, JSON.stringify(settings));
  return ['--config', file];
}

/** Polls until the matcher that follows holds. */
export const eventually = (read) => expect.poll(read, { timeout: 30_000 });

/**
 * A blank tab, for the service at `url`, which tests may share. A script error, a blocked load or an
 * outside one fails the test.
 */
export async function openTab(url, pageOptions = {}) {
  // Playwright turns off the back/forward cache, which users have.
  const ignoreDefaultArgs = ['--disable-back-forward-cache'];
  const browser = await (launched ??= chromium.launch({ executablePath, ignoreDefaultArgs }));
  const page = await browser.newPage({ timezoneId: 'UTC', ...pageOptions });
  const faults = [];
  const urls = [];
  page.on('pageerror', (error) => faults.push(error.message));
  page.on(
    'console',
    (line) => /Security Policy|Trusted/.test(line.text()) && faults.push(line.text()),
  );
  page.on('request', (request) => urls.push(request.url()));
  onTestFinished(async () => {
    await page.close();
    expect(faults).toEqual([]);
    expect(urls.filter((it) => !it.startsWith(`${url}/`))).toEqual([]);
  });
  return {
    page,
    urls,
    /** Takes a view and its state, as in `visit('keys', { open: 'counters', key: 'a' })`. */
    visit: (view = '', query = {}) => page.goto(`${url}/#${view}?${new URLSearchParams(query)}`),
    textOf: (selector) => eventually(() => page.locator(selector).innerText()),
    follow: (name) => page.getByRole('link', { name, exact: true }).click(),
    press: (name) => page.getByRole('button', { name, exact: true }).click(),
    async signIn(token) {
      await page.fill('#token', token);
      await page.press('#token', 'Enter');
    },
  };
}

/** The built service, for this test alone, and a tab. */
export async function startWithPage(args = [], pageOptions = {}) {
  async function start(startArgs) {
    const started = await startService(startArgs);
    onTestFinished(() => started.stop());
    return started;
  }
  const service = await start(args);
  return {
    service,
    ...(await openTab(service.url, pageOptions)),
    call: (method, path, init) => fetch(service.url + path, { method, ...init }),
    /** Starts the service at the same address, once it has been stopped. */
    startAgain: (newArgs = args) => start([...newArgs, '--port', String(service.port)]),
  };
}
