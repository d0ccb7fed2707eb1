import { spawnSync } from 'node:child_process';
import { EventEmitter } from 'node:events';
import { expect, onTestFinished, test, vi } from 'vitest';
import { collectBodies } from '../../src/runtime/garbage-collection.js';

const MODULE = new URL('../../dist/runtime/garbage-collection.js', import.meta.url);

// V8 only complains of a flag that it has dropped, and runs on.
test('this release of V8 knows every flag', () => {
  const program = `import('${MODULE}').then((it) => it.tuneGarbageCollection())`;
  const run = spawnSync(process.execPath, ['-e', program], { encoding: 'utf8' });
  expect(run).toMatchObject({ status: 0, stdout: '', stderr: '' });
});

test('collects the young generation once for each mebibyte of bodies', () => {
  const gc = vi.fn();
  vi.stubGlobal('gc', gc);
  onTestFinished(() => void vi.unstubAllGlobals());
  const server = new EventEmitter();
  collectBodies(server);
  server.emit('request', { headers: {} });
  for (let sent = 0; sent < 11; sent++) {
    server.emit('request', { headers: { 'content-length': String(2 ** 18) } });
  }
  expect(gc.mock.calls).toEqual([[{ type: 'minor' }], [{ type: 'minor' }]]);
});
