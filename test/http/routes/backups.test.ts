import { expect } from 'vitest';
import { BodyReservation } from '../../../src/http/overload/body-reservation.js';
import { until } from '../../spaces/cache/memo/support.js';
import { embeddedTest, expectProblem, startApp } from '../support.js';

const MB = 2 ** 20;
const TENANTS = Array.from({ length: 9 }, (_, n) => `tenant${n}`);
const tokens = [
  ...TENANTS.map((name) => ({ name, secret: name, access: 'write', prefix: 'k' })),
  { name: 'backup', secret: 'backup', access: 'read', prefix: '' },
];

async function start() {
  const settings = { token: 'write', readToken: 'read', tokens };
  const app = await startApp({ settings, limits: { bodyMemoryBytes: MB } });
  const as = (token, line, body?) => app.send(line, body, { authorization: `Bearer ${token}` });
  await as('write', 'PUT /v1/cache/k', 'x'.repeat(MB / 2));
  const expectBackup = async (token) =>
    expect((await as(token, 'GET /v1/export')).text.slice(-25)).toBe('{"kind":"end","count":1}\n');

  const stalled = new Set();
  /** An export that stays at its first page. Gives its snapshot, if it got one. */
  async function stallExport(token) {
    let taken;
    app.store.takeSnapshot = (...args) => (taken = app.engine.takeSnapshot(...args));
    app.store.dump = (request) =>
      stalled.has(request.snapshot) || request.snapshot === taken?.id
        ? new Promise(() => {})
        : app.engine.dump(request);
    app
      .openSocket()
      .on('error', () => {})
      .write(
        `GET /v1/export HTTP/1.1\r\nHost: localhost\r\nAuthorization: Bearer ${token}\r\n\r\n`,
      );
    await until(() => taken);
    delete app.store.takeSnapshot;
    stalled.add(taken.id);
    return taken.id;
  }
  return { ...app, as, expectBackup, stallExport };
}

embeddedTest('snapshots and stalled exports stop no export of another token', async () => {
  const { as, engine, expectBackup, stallExport } = await start();
  for (let n = 0; n < 1023; n++) engine.takeSnapshot(60_000);
  expect((await as('read', 'POST /v1/snapshots')).status).toBe(201);
  expectProblem(await as('read', 'POST /v1/snapshots'), 503, 'too_many_snapshots');
  for (const token of ['write', 'read', 'tenant0']) await expectBackup(token);

  async function stallAll(token) {
    let count = 0;
    while (await stallExport(token)) count++;
    return count;
  }
  expect([await stallAll('read'), await stallAll('tenant0')]).toEqual([4, 4]);
  await expectBackup('tenant1');
  for (const token of TENANTS) await stallAll(token);
  for (const token of ['write', 'backup']) await expectBackup(token);
});

embeddedTest("when memory is short, the write token's export loses its snapshot last", async () => {
  const { as, engine, stallExport } = await start();
  const ids = [];
  for (const token of ['write', 'read', 'tenant0']) ids.push(await stallExport(token));
  ids.push((await as('write', 'POST /v1/snapshots')).json.id);
  const isOpen = (id) => engine.readAt({ op: 'counter.get', key: 'a' }, id).outcome === 'absent';
  for (let left = ids.length - 1; left >= 0; left--) {
    expect(engine.state.snapshots.dropOldest()).toBe(true);
    expect(ids.filter(isOpen)).toEqual(ids.slice(0, left));
  }
  expect(engine.state.snapshots.dropOldest()).toBe(false);
});

embeddedTest(
  "a full body memory breaks off a token's further exports, and not its first",
  async () => {
    const { as, capacity, expectBackup, stallExport } = await start();
    await stallExport('tenant8');
    for (let n = 0; n < 2; n++) new BodyReservation(capacity).forceGrowTo(2 * MB);
    await expect(as('tenant8', 'GET /v1/export')).rejects.toThrow();
    await expectBackup('backup');
    await expectBackup('backup');
  },
);
