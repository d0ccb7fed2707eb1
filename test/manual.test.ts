/** The examples of the key spaces' pages and of the retries guide, on one service. */
import { execFile } from 'node:child_process';
import { fileURLToPath } from 'node:url';
import { promisify } from 'node:util';
import { afterAll, expect, test } from 'vitest';
import { expectExamples, readPage } from './support/examples.js';
import { startService } from './support/service.js';

const ROOT = fileURLToPath(new URL('..', import.meta.url));
const service = await startService(['--workers', '1']);
afterAll(() => service.stop());

test.each([
  'reference/counters.md',
  'reference/cache.md',
  'reference/limits.md',
  'reference/holds.md',
  'guides/retries.md',
])('each command of %s prints what is shown below it', async (path) => {
  // Into a pipe, curl would add a progress meter that a terminal does not show.
  const text = readPage(path).replaceAll('curl ', 'curl -sS ');
  await expectExamples(text.replaceAll('localhost:7070', service.url), {
    env: { PATH: process.env.PATH },
  });
});

test("the retries guide's job counts once when it is delivered twice", async () => {
  const [, code] = readPage('guides/retries.md').match(/^```js\n(.*?)^```/ms);
  const program = `
    import { createClient } from 'tallycache/client';
    const client = createClient({ url: '${service.url}' });
    for (const job of [{ id: 'a', units: 5 }, { id: 'a', units: 5 }, { id: 'b', units: 2 }]) {
      ${code}
    }`;
  await promisify(execFile)(process.execPath, ['--input-type=module', '-e', program], {
    cwd: ROOT,
  });
  const reply = await fetch(`${service.url}/v1/counters/usage:acme`);
  expect((await reply.json()).value).toBe(7);
});
