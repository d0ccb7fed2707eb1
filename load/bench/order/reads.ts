/** What the index gains: listings and sums. Also its size, and the time that it takes to build. */
import { Redis } from 'ioredis';
import { formatCount, formatTable } from '../../format.js';
import { redisVersion, startRedis } from '../../process/redis.js';
import { memoryFlags } from '../peers/tallycache.js';
import { missing } from '../programs.js';
import { type Entrant, formatRounds, inRounds, timeQuery } from './rounds.js';
import {
  customerPrefix,
  PERIOD,
  Service,
  type Setup,
  requestsOfKeys,
  usageKey,
} from './service.js';

const LISTING = { sizes: [100_000, 10_000_000], keys: 30, times: 200, warmUps: 2000 } as const;
const SUMS = { counters: 1_000_000, perGroup: 100, times: 3 } as const;
const MAX_INDEX_BYTES_PER_KEY = 10;

export async function compareListings(setup: Setup): Promise<string> {
  const sizes = LISTING.sizes.map(setup.scaled);
  const entrants: Entrant[] = [];
  const rows = [['index of', 'ready after s', 'B/key', 'target', '']];
  for (const size of sizes) {
    const service = await Service.start(setup, memoryFlags(size));
    await service.count(usageKeys(size, LISTING.keys));
    const bytesBefore = await service.settle();
    const readySeconds = await service.buildIndex('counters');
    const bytesPerKey = ((await service.settle()) - bytesBefore) / size;
    if (bytesPerKey <= 0) throw new Error("the index does not show in the heap's use");
    rows.push([
      `${formatCount(size)} keys`,
      readySeconds.toFixed(2),
      bytesPerKey.toFixed(1),
      `at most ${MAX_INDEX_BYTES_PER_KEY}`,
      bytesPerKey <= MAX_INDEX_BYTES_PER_KEY ? 'met' : 'MISSED',
    ]);
    const list = async (): Promise<number> =>
      (await service.list('counters', anyCustomerAmong(size))).length;
    await timeQuery(setup.scaled(LISTING.warmUps), LISTING.keys, list);
    entrants.push({
      name: `among ${formatCount(size)}`,
      measure: () => timeQuery(LISTING.times, LISTING.keys, list),
    });
  }
  const [small, large] = entrants.map(({ name }) => name);
  const redis = missing('redis-server') ? undefined : await keysOnRedis(setup, sizes[1]);
  const series = await inRounds(redis ? [...entrants, redis] : entrants, setup.rounds);
  const times = formatRounds(series, [
    { of: large, to: small, figure: 'p50Ms', goal: ['at most', 2] },
    { of: redis?.name ?? 'Redis KEYS', to: large, figure: 'p50Ms', goal: ['at least', 1000] },
  ]);
  return `${times}\n\n${formatTable(rows)}`;
}

function usageKeys(count: number, perCustomer: number): Iterable<string[]> {
  return requestsOfKeys(0, count, (at) => usageKey(Math.floor(at / perCustomer), at % perCustomer));
}

/** The last customer may have fewer keys, and is never chosen. */
function anyCustomerAmong(keys: number): string {
  return customerPrefix(Math.floor(Math.random() * Math.floor(keys / LISTING.keys)));
}

async function keysOnRedis({ cores, signal, defer }: Setup, size: number): Promise<Entrant> {
  const server = await startRedis({ wrap: cores.server });
  const client = new Redis({ host: '127.0.0.1', port: server.port, retryStrategy: () => null });
  defer(() => {
    client.disconnect();
    return server.stop();
  });
  for (const keys of usageKeys(size, LISTING.keys)) {
    signal.throwIfAborted();
    await client.mset(keys.flatMap((key) => [key, '1']));
  }
  const list = async (): Promise<number> =>
    (await client.keys(`${anyCustomerAmong(size)}*`)).length;
  return { name: `${redisVersion()} KEYS`, measure: () => timeQuery(1, LISTING.keys, list) };
}

export async function compareSums(setup: Setup): Promise<string> {
  const counters = setup.scaled(SUMS.counters);
  const groupCount = counters / SUMS.perGroup;
  async function filled(checkout?: string): Promise<Service> {
    const service = await Service.start(setup, memoryFlags(counters), checkout);
    await service.count(usageKeys(counters, SUMS.perGroup));
    return service;
  }
  const entrants: Entrant[] = [];
  async function enter(name: string, query: () => Promise<number>): Promise<void> {
    await timeQuery(1, counters, query);
    entrants.push({ name, measure: () => timeQuery(SUMS.times, counters, query) });
  }

  const ours = await filled();
  await ours.buildIndex('counters');
  await ours.settle();
  await enter('sums', async () => {
    const path = `/v1/sums?match=${encodeURIComponent(`${PERIOD}{customer}:*`)}&limit=${groupCount}`;
    const { groups } = await ours.ask<{ groups: { sum: number }[] }>('GET', path);
    if (groups.length !== groupCount) throw new Error(`got ${groups.length} groups`);
    return groups.reduce((total, { sum }) => total + sum, 0);
  });
  if (setup.baseline !== undefined) {
    const baseline = await filled(setup.baseline);
    const path = `/v1/counters?top=10&prefix=${PERIOD}`;
    await enter('baseline top', async () => (await baseline.ask<{ sum: number }>('GET', path)).sum);
  }
  return formatRounds(await inRounds(entrants, setup.rounds), [
    { of: 'sums', to: 'baseline top', figure: 'p50Ms', goal: ['at most', 1.5] },
  ]);
}
