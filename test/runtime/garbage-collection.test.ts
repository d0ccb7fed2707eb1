import { spawnSync } from 'node:child_process';
import { expect, test } from 'vitest';

const MODULE = new URL('../../dist/runtime/garbage-collection.js', import.meta.url);

// V8 only complains of a flag that it has dropped, and runs on.
test('this release of V8 knows every flag', () => {
  const program = `import('${MODULE}').then((it) => it.tuneGarbageCollection())`;
  const run = spawnSync(process.execPath, ['-e', program], { encoding: 'utf8' });
  expect(run).toMatchObject({ status: 0, stdout: '', stderr: '' });
});
