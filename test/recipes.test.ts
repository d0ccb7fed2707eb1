import { mkdirSync, mkdtempSync, rmSync, symlinkSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { dirname, join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { afterAll, expect, test } from 'vitest';
import { expectExamples, readPage } from './support/examples.js';
import { startService } from './support/service.js';

const ROOT = fileURLToPath(new URL('..', import.meta.url));
const recipes = readPage('guides/recipes.md').split(/^## /m).slice(1);

const service = await startService();
const folder = mkdtempSync(join(tmpdir(), 'tallycache-'));
afterAll(() => service.stop().then(() => rmSync(folder, { recursive: true })));
mkdirSync(join(folder, 'node_modules'));
symlinkSync(ROOT, join(folder, 'node_modules/tallycache'));
const wrapper = `#!/bin/sh\nexec node "${ROOT}dist/cli/main.js" "$@"\n`;
writeFileSync(join(folder, 'tallycache'), wrapper, { mode: 0o755 });
const PATH = `${folder}:${dirname(process.execPath)}:${process.env.PATH}`;

test('the page has its four recipes', () => {
  expect(recipes).toHaveLength(4);
});

const examples = [...recipes, readPage('guides/metering.md').slice('# '.length)];

test.each(examples.map((text) => [text.split('\n')[0], text]))('%s', async (_, text) => {
  for (const [, code, name] of text.matchAll(/^```js\n(\/\/ (\S+)\n.*?)^```/gms)) {
    writeFileSync(join(folder, name), code);
  }
  await expectExamples(text, { cwd: folder, env: { PATH, TALLYCACHE_URL: service.url } });
});
