// Takes counters and cache entries through SIGTERM and a restart, and checks every one.
import { mkdtemp, rm, stat } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { parseArgs } from 'node:util';
import { runCommand } from '../command.js';
import { formatCount, formatTable } from '../format.js';
import { type Server, startServer } from '../process/server.js';
import { serveCommand } from '../process/tallycache.js';
import { cpuSeconds } from './cpu.js';

const BATCH_OPS = 10_000;
const CPU_SAMPLE_MS = 10;

type Result = { status: number; value?: unknown };

/** One key in ten is a cache entry of 100 bytes. */
function itemAt(index: number): { isEntry: boolean; key: string; value: string | number } {
  const isEntry = index % 10 === 0;
  const value = isEntry ? String(index).padEnd(100, '.') : (index - 500_000) * 1_000_003;
  return { isEntry, key: `key:${String(index).padStart(12, '0')}`, value };
}

/** Writes or reads every key, and counts those for which the reply is wrong. */
async function countWrong(
  url: string,
  keys: number,
  mode: 'write' | 'read',
  signal: AbortSignal,
): Promise<number> {
  let wrong = 0;
  for (let start = 0; start < keys; start += BATCH_OPS) {
    const items = Array.from({ length: Math.min(BATCH_OPS, keys - start) }, (_, n) =>
      itemAt(start + n),
    );
    const ops = items.map(({ isEntry, key, value }) =>
      mode === 'write'
        ? { op: isEntry ? 'cache.put' : 'counter.set', key, value }
        : { op: isEntry ? 'cache.get' : 'counter.get', key },
    );
    const reply = await fetch(`${url}/v1/batch`, {
      method: 'POST',
      body: JSON.stringify({ ops }),
      signal,
    });
    if (!reply.ok) throw new Error(`a batch was refused: ${await reply.text()}`);
    const { results } = (await reply.json()) as { results: Result[] };
    wrong += items.filter(({ value }, n) =>
      mode === 'write' ? results[n].status >= 300 : results[n].value !== value,
    ).length;
  }
  return wrong;
}

/** CPU time is sampled, since it cannot be read once the process is gone. */
async function timeStop(server: Server): Promise<[wall: number, cpu: number]> {
  const [startMs, cpuBefore] = [performance.now(), cpuSeconds(server.pid)];
  let cpuAfter = cpuBefore;
  const sampler = setInterval(() => {
    try {
      cpuAfter = cpuSeconds(server.pid);
    } catch {
      clearInterval(sampler);
    }
  }, CPU_SAMPLE_MS);
  await server.stop().finally(() => clearInterval(sampler));
  return [(performance.now() - startMs) / 1000, cpuAfter - cpuBefore];
}

await runCommand(async (signal) => {
  const { values } = parseArgs({ options: { keys: { type: 'string', default: '1000000' } } });
  const keys = Number(values.keys);
  if (!Number.isInteger(keys) || keys < 1) throw new Error('--keys must be a whole number above 0');

  const folder = await mkdtemp(join(tmpdir(), 'tallycache-restart-'));
  const command = [...serveCommand(2), '--data-dir', folder, '--save-interval', '24h'];
  const rows = [['', 'seconds', 'CPU seconds']];
  const record = (step: string, times: number[]): void =>
    void rows.push([step, ...times.map((time) => time.toFixed(2))]);
  async function start(step: string): Promise<Server> {
    const startMs = performance.now();
    const started = await startServer(command, signal);
    record(step, [(performance.now() - startMs) / 1000, cpuSeconds(started.pid)]);
    return started;
  }

  let server: Server | undefined;
  try {
    server = await start('start, empty');
    const refused = await countWrong(server.url, keys, 'write', signal);
    if (refused > 0) throw new Error(`${formatCount(refused)} writes were refused`);
    record('SIGTERM, save and exit', await timeStop(server));
    const { size } = await stat(join(folder, 'tallycache.save'));

    server = await start('start and load');
    const wrong = await countWrong(server.url, keys, 'read', signal);
    const stats = (await (await fetch(`${server.url}/v1/stats`)).json()) as Record<string, number>;
    const held = stats.counters + stats.entries;
    console.log(formatTable(rows));
    console.log(
      `${formatCount(keys)} keys saved in ${formatCount(size)} bytes; ${formatCount(held)} loaded, ${formatCount(wrong)} wrong`,
    );
    return wrong === 0 && held === keys ? 0 : 1;
  } finally {
    // It may have ended already, and the error that says why is on its way.
    await server?.stop().catch(() => {});
    await rm(folder, { recursive: true });
  }
});
