import { expect, test } from 'vitest';
import { scratchPath } from '../../persist/support.js';
import { until } from '../../publish/support.js';
import { shiftClock } from '../../support/clock.js';
import { keyed, serve } from './support.js';

const HOUR_MS = 3_600_000;
const TTL_MS = 600_000;

/** `step` sets the service's system clock that far from the true time, and waits for the log line. */
async function serveShifted(shiftMs, flags) {
  const { env, shift } = shiftClock(scratchPath(), shiftMs);
  const service = await serve(flags, scratchPath(), env);
  async function step(toMs) {
    const before = service.logs.length;
    shift(toMs);
    const { stepMs } = await until(() => service.logs.slice(before).find((line) => line.stepMs));
    expect(stepMs / HOUR_MS).toBeCloseTo((toMs - shiftMs) / HOUR_MS);
    expect(((await service.stats()).nowMs - Date.now() - toMs) / HOUR_MS).toBeCloseTo(0);
    shiftMs = toMs;
  }
  return { ...service, step };
}

const pay = ({ send }) => send('POST /v1/counters/paid?by=100', undefined, keyed('order'));

async function setTtls({ send }, key) {
  await send(`POST /v1/counters/${key}?ttl=${TTL_MS}ms`);
  await send(`PUT /v1/cache/${key}?ttl=${TTL_MS}ms`, 'v');
}

async function expectTtlsKept({ send }) {
  for (const space of ['counters', 'cache']) {
    const { items } = (await send(`GET /v1/${space}?prefix=ttl:`)).json;
    expect(items).toHaveLength(2);
    for (const { ttlMs } of items) expect(ttlMs).toSatisfy((ms) => ms > TTL_MS / 2 && ms <= TTL_MS);
  }
}

test.each([
  ['fast for a moment', 0, [HOUR_MS, 0], 'sync', 'SIGKILL'],
  ['slow for a moment', 0, [-HOUR_MS, 0], 'async', 'SIGTERM'],
  ['fast at boot', HOUR_MS, [0], 'periodic', 'SIGTERM'],
  ['slow at boot', -24 * HOUR_MS, [0], 'sync', 'SIGKILL'],
])(
  'a clock that is %s changes no ttl, and a retry counts once',
  async (_, atBootMs, steps, mode, signal) => {
    const first = await serveShifted(atBootMs, [`--durability=${mode}`]);
    await pay(first);
    await setTtls(first, 'ttl:before');
    for (const [index, toMs] of steps.entries()) {
      await first.step(toMs);
      if (index === 0) await setTtls(first, 'ttl:after');
      expect((await pay(first)).json.value).toBe(100);
      await expectTtlsKept(first);
    }
    const exported = (await first.send('GET /v1/export')).text;
    if (signal === 'SIGKILL') await first.logsAll();
    await first.stop(signal);

    const second = await first.restart();
    await expectTtlsKept(second);
    expect((await pay(second)).headers['idempotent-replayed']).toBe('true');
    expect((await second.send('POST /v1/import', exported)).json).toEqual({ applied: 5 });
    await expectTtlsKept(second);
  },
);

test('a correction after the last write is logged too', async () => {
  const first = await serveShifted(-HOUR_MS, []);
  await setTtls(first, 'ttl:a');
  await setTtls(first, 'ttl:b');
  const syncs = async () => (await first.stats()).durability.log.syncs;
  const before = await syncs();
  await first.step(0);
  await until(async () => (await syncs()) > before);
  await expectTtlsKept(await first.restart());
});

test('without a log, a correction starts a save', async () => {
  const first = await serveShifted(-HOUR_MS, ['--durability=periodic', '--save-interval=24h']);
  await setTtls(first, 'ttl:a');
  await setTtls(first, 'ttl:b');
  await first.step(0);
  await expect.poll(async () => (await first.stats()).saves.count, { timeout: 30_000 }).toBe(1);
  await expectTtlsKept(await first.restart());
});
