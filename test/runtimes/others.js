/** The client on every runtime but Node. */
import assert from 'node:assert/strict';
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { after, before, describe, test } from 'node:test';
import { chromium } from 'playwright-core';
import {
  assertConforms,
  bin,
  bundle,
  ENV,
  FOLDER,
  installed,
  run,
  startServers,
} from './support.js';

const { setting, stop } = await startServers();
after(stop);
const times = (count, make) => Promise.all(Array.from({ length: count }, make));
const bundleFor = (condition, file, options) =>
  bundle(file, { platform: 'neutral', conditions: [condition], write: false, ...options });

const DENO = ['deno', 'run', '--no-remote', '--cached-only', '--no-prompt'];
for (const [name, command] of [
  ['Deno', [...DENO, '--allow-net=127.0.0.1']],
  ['Bun', [bin('bun'), '--no-install']],
]) {
  test(`the client conforms on ${name}`, async () => {
    assertConforms(JSON.parse(await run([...command, 'main.js', JSON.stringify(setting)])));
  });

  test(`${name} uses the proxy of HTTP_PROXY`, async () => {
    const args = ['dispatcher.js', 'never', '', `${setting.closed}/pass/all`];
    assert.equal(await run([...command, ...args], { HTTP_PROXY: setting.front }), '1 true');
  });
}

test('on Deno, a missing permission is no outage', async () => {
  const args = ['dispatcher.js', 'never', '', `${setting.front}/pass/all`];
  await assert.rejects(run([...DENO, ...args]), /failed in this program/);
});

/** It may connect to loopback alone. */
async function startWorkerd(date, flags) {
  const define = { SETTING: JSON.stringify({ ...setting, isVague: true }) };
  writeFileSync(join(FOLDER, 'worker.js'), await bundleFor('workerd', 'cloudflare.js', { define }));
  const config = `using Workerd = import "/workerd/workerd.capnp";
    const config :Workerd.Config = (
      services = [
        (name = "main", worker = (
          modules = [(name = "worker.js", esModule = embed "worker.js")],
          compatibilityDate = "${date}", compatibilityFlags = ${JSON.stringify(flags)})),
        (name = "internet", network = (allow = ["127.0.0.1/32"], tlsOptions = (trustBrowserCas = true)))],
      sockets = [(name = "http", address = "127.0.0.1:0", http = (), service = "main")]);`;
  writeFileSync(join(FOLDER, 'workerd.capnp'), config);
  const child = spawn(installed('workerd').default, ['serve', 'workerd.capnp', '--control-fd=3'], {
    cwd: FOLDER,
    env: ENV,
    stdio: ['ignore', 'ignore', 'pipe', 'pipe'],
  });
  let log = '';
  child.stderr.on('data', (text) => (log += text));
  const exited = once(child, 'close').then(() => assert.fail(`workerd exited: ${log}`));
  const [line] = await Promise.race([once(child.stdio[3], 'data'), exited]);
  async function ask(path) {
    const reply = await fetch(`http://127.0.0.1:${JSON.parse(line).port}/${path}`);
    assert.equal(reply.status, 200, log);
    return reply.json();
  }
  return { ask, stop: () => child.kill('SIGKILL') };
}

for (const [date, flags] of [
  ['2023-03-01', []],
  ['2025-01-01', ['nodejs_compat']],
  [installed('workerd').compatibilityDate, []],
]) {
  describe(`workerd, as of ${[date, ...flags].join(' with ')}`, { timeout: 120_000 }, () => {
    let worker;
    before(async () => (worker = await startWorkerd(date, flags)));
    after(() => worker.stop());

    test('the client conforms', async () => assertConforms(await worker.ask('suite')));

    test('a call outside a request is no outage', async () => {
      assert.equal(await worker.ask('early'), 'rejected');
    });

    test('one client serves concurrent requests', async () => {
      const values = await times(100, () => worker.ask(`increment/shared${date}`));
      assert.deepEqual([new Set(values).size, Math.max(...values)], [100, 100]);
      const verdicts = await times(100, () => worker.ask(`take/${date}`));
      assert.equal(verdicts.filter(Boolean).length, 10);
      assert.equal(new Set(await times(20, () => worker.ask(`compute/${date}`))).size, 1);
    });

    test('each request that waits for a failing computation gets an error', async () => {
      assert.deepEqual(
        new Set(await times(10, () => worker.ask(`fail/failing${date}`))),
        new Set(['Error: down']),
      );
    });

    test('calls that are not awaited hold up no others', async () => {
      await times(100, () => worker.ask('forget/forgotten'));
      assert.equal(await worker.ask(`increment/next${date}`), 1);
      for (let i = 0; i < 40; i++) assert.equal(await worker.ask('abandon/abandoned'), 'sent');
    });

    test('calls that are given to waitUntil all count', async () => {
      await times(100, () => worker.ask(`later/later${date}`));
      const client = installed('tallycache/client').createClient({
        url: `${setting.front}/pass/all`,
      });
      // Nothing tells when the last has arrived. One that is lost ends this at the time-out.
      for (let value; value !== 100n;) value = (await client.counters.get(`later${date}`))?.value;
    });
  });
}

test("the client conforms in Vercel's Edge Runtime", async () => {
  const initialCode = await bundleFor('edge-light', 'web.js', { format: 'iife' });
  const runtime = new (installed('edge-runtime').EdgeRuntime)({ initialCode });
  assertConforms({ ...(await runtime.evaluate(`runSuite(${JSON.stringify(setting)})`)) });
});

test('the client conforms in Chromium, in a page and in a web worker', async (t) => {
  const executablePath = await run([
    'sh',
    '-c',
    'command -v chromium || command -v chromium-browser',
  ]);
  const args = ['--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1', '--no-proxy-server'];
  const browser = await chromium.launch({ executablePath, args });
  t.after(() => browser.close());
  const page = await browser.newPage();
  await page.goto(setting.front);
  const inBrowser = { ...setting, isVague: true, isBrowser: true };
  const inWorker = ([code, setting]) =>
    new Promise((resolve) => {
      const worker = new globalThis.Worker(URL.createObjectURL(new Blob([code])));
      worker.onmessage = ({ data }) => resolve(data);
      worker.onerror = ({ message }) => resolve(message);
      worker.postMessage(setting);
    });
  const code = await bundleFor('worker', 'web.js', { format: 'iife' });
  assertConforms(await page.evaluate(inWorker, [code, inBrowser]));
  await page.addScriptTag({ content: await bundleFor('browser', 'web.js', { format: 'iife' }) });
  assertConforms(await page.evaluate((setting) => globalThis.runSuite(setting), inBrowser));
});
