/** The package under each given Node, and through the tools that load it there. */
import assert from 'node:assert/strict';
import { cpSync, mkdirSync, mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { delimiter, join } from 'node:path';
import { after, describe, test } from 'node:test';
import { fileURLToPath } from 'node:url';
import { assertConforms, bin, bundle, FOLDER, installed, run, startServers } from './support.js';

const { setting, stop } = await startServers();
after(stop);
const SETTING = JSON.stringify(setting);
const ENTRIES = Object.keys(installed('tallycache/package.json').exports)
  .filter((path) => path !== './package.json')
  .map((path) => join('tallycache', path));
const NODE = process.execPath;

async function assertEntriesWork(file) {
  const script = `import('./${file}').then((it) => (it.default ?? it).useEntries()).then(console.log)`;
  assert.equal(await run([NODE, '-e', script]), '1 kept function 2 true 200');
}

await bundle('suite.js', { format: 'cjs', outfile: 'suite.cjs' });
await bundle('entries.ts', { format: 'cjs', outfile: 'entries.cjs', packages: 'external' });

for (const node of [NODE, ...process.env.OTHER_NODES.split(delimiter).filter(Boolean)]) {
  const version = await run([node, '--version']);
  describe(`Node ${version}`, () => {
    test('the client conforms', async () => {
      assertConforms(JSON.parse(await run([node, 'main.js', SETTING])));
    });

    for (const how of ['import', 'require']) {
      test(`${how} of every entry point changes nothing global`, async () => {
        assert.equal(await run([node, 'globals.js', how, ...ENTRIES]), '[]');
      });
    }

    test("the program's own fetch works after a call", async () => {
      const script = `const url = '${setting.front}/pass/all';
        await (await import('tallycache/client')).createClient({ url }).stats();
        const init = { method: 'PUT', body: 'ab', headers: { 'content-length': '2' } };
        console.log((await fetch(url + '/v1/cache/own', init)).ok);`;
      assert.equal(await run([node, '--input-type=module', '-e', script]), 'true');
    });

    // Only the proxy can answer for the closed port.
    const proxied = [setting.front, `${setting.closed}/pass/all`];
    for (const when of ['before', 'after']) {
      test(`a dispatcher that is set ${when} the import is used`, async () => {
        assert.equal(await run([node, 'dispatcher.js', when, ...proxied]), '1 true');
      });
    }

    if (parseInt(version.slice(1)) >= 24) {
      test('the proxy of NODE_USE_ENV_PROXY is used', async () => {
        const env = { NODE_USE_ENV_PROXY: '1', HTTP_PROXY: setting.front };
        assert.equal(await run([node, 'dispatcher.js', 'never', ...proxied], env), '1 true');
      });
    }

    test('Jest runs it with its defaults', async () => {
      await run([node, bin('jest'), '--no-watchman', 'jest.test.cjs'], { SETTING });
    });
  });
}

const TSC_6 = fileURLToPath(import.meta.resolve('typescript/bin/tsc'));
const TSC_5 = installed.resolve('typescript/bin/tsc');
for (const [version, tsc, module] of [
  [5, TSC_5, 'commonjs'],
  [5, TSC_5, 'node16'],
  [6, TSC_6, 'commonjs'],
  [6, TSC_6, 'node16'],
]) {
  test(`TypeScript ${version} compiles it with module ${module}`, async () => {
    const folder = `ts${version}-${module}`;
    mkdirSync(join(FOLDER, folder));
    cpSync(join(FOLDER, 'entries.ts'), join(FOLDER, folder, 'entries.cts'));
    const options = `--strict --target es2022 --lib es2022 --types node --module ${module}`.split(
      ' ',
    );
    // scripts/check-package checks the declarations themselves with 6.
    options.push(version === 6 ? '--skipLibCheck' : '--skipDefaultLibCheck');
    await run([NODE, tsc, ...options, `${folder}/entries.cts`]);
    await assertEntriesWork(`${folder}/entries.cjs`);
  });
}

for (const [format, suffix] of [
  ['esm', 'mjs'],
  ['cjs', 'cjs'],
]) {
  const options = { platform: 'node', format };

  test(`an esbuild bundle in ${format} conforms, with no package installed`, async (t) => {
    const elsewhere = mkdtempSync(join(tmpdir(), 'tallycache-'));
    t.after(() => rmSync(elsewhere, { recursive: true }));
    const outfile = join(elsewhere, `main.${suffix}`);
    await bundle('main.js', { ...options, outfile });
    assertConforms(JSON.parse(await run([NODE, outfile, SETTING])));

    await bundle('entries.ts', { ...options, outfile });
    const script = `import(${JSON.stringify(outfile)}).then((it) => it.useEntries())`;
    await assert.rejects(run([NODE, '-e', script]), /startServer needs the tallycache package/);
  });

  for (const entry of ['entries.ts', 'entries.cjs']) {
    test(`an esbuild bundle of ${entry} in ${format} has every entry point`, async () => {
      const outfile = `bundles/${entry}.${suffix}`;
      await bundle(entry, { ...options, outfile });
      await assertEntriesWork(outfile);
    });
  }

  test(`import and require give one TallycacheError, in ${format} and unbundled`, async () => {
    const contents = `import('tallycache/client').then(({ TallycacheError }) =>
      console.log(TallycacheError === require('tallycache/client').TallycacheError))`;
    const outfile = `bundles/both.${suffix}`;
    const stdin = { contents, resolveDir: FOLDER };
    await bundle(undefined, { ...options, entryPoints: undefined, stdin, outfile });
    assert.deepEqual(
      [await run([NODE, outfile]), await run([NODE, '-e', contents])],
      ['true', 'true'],
    );
  });
}
