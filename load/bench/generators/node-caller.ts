// A Node program whose callers each await one call after another, through our client or through
// ioredis. It lasts from one order to the next, so that it is warm when it is measured.
import { Redis } from 'ioredis';
import { RateLimiterRedis } from 'rate-limiter-flexible';
import { importClient } from '../../built-client.js';
import { BUCKET, keyOf, kindOf, VALUE, WINDOW, type Run } from '../work.js';
import type { Library, Order } from './node-callers.js';

/** Each resolves to whether the reply was right. */
type Calls = Record<'increment' | 'get' | 'take', (key: string) => Promise<boolean>>;

/** A prime, so that the walk visits every key, and not in the order of their creation. */
const STRIDE = 7919;
/** Reading the clock for every call would slow the fastest library most. Also a prime, so that all callers are timed. */
const CALLS_PER_TIMING = 17;

async function open(library: Library, url: string): Promise<Calls> {
  if (library === 'tallycache') {
    const { counters, cache, limits } = (await importClient()).createClient({ url });
    return {
      increment: async (key) => (await counters.increment(key)).value > 0n,
      get: async (key) => (await cache.get(key)) === VALUE,
      take: async (key) => (await limits.take(key, BUCKET)).allowed,
    };
  }
  const redis = new Redis(url, library === 'ioredis' ? {} : { enableAutoPipelining: true });
  const limiter = new RateLimiterRedis({ storeClient: redis, keyPrefix: '', ...WINDOW });
  return {
    increment: async (key) => (await redis.incr(key)) > 0,
    get: async (key) => (await redis.get(key)) === VALUE,
    take: async (key) => (await limiter.consume(key)).consumedPoints > 0,
  };
}

const calls = await open(process.argv[2] as Library, process.argv[3]);
let keys: string[] | undefined;
let made = 0;

async function run({ work, seconds }: Order): Promise<Run> {
  if (work.operation === 'put') throw new Error('the callers only increment, get and take');
  const call = calls[work.operation];
  const names = (keys ??= Array.from({ length: work.keys }, (_, at) =>
    keyOf(kindOf(work), (at * STRIDE) % work.keys),
  ));
  let [acknowledged, errors, isOver] = [0, 0, false];
  setTimeout(() => (isOver = true), seconds * 1000);
  const latenciesMs: number[] = [];
  const startMs = performance.now();
  const callers = Array.from({ length: work.connections }, async () => {
    while (!isOver) {
      const calledAtMs = made % CALLS_PER_TIMING === 0 ? performance.now() : undefined;
      if (await call(names[made++ % names.length])) acknowledged++;
      else errors++;
      if (calledAtMs !== undefined) latenciesMs.push(performance.now() - calledAtMs);
    }
  });
  await Promise.all(callers);
  const spent = (performance.now() - startMs) / 1000;
  latenciesMs.sort((a, b) => a - b);
  const [p50Ms, p99Ms] = [0.5, 0.99].map((at) => latenciesMs[Math.floor(at * latenciesMs.length)]);
  return { acknowledged, errors, abandoned: 0, seconds: spent, p50Ms, p99Ms };
}

// A call that rejects ends this process, and with it the benchmark.
process.on('message', (order: Order) => void run(order).then((result) => process.send?.(result)));
process.on('disconnect', () => process.exit());
process.send?.('ready');
