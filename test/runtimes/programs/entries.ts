/** Uses every entry point. It is compiled and bundled in each way, and so has no top-level await. */
import { type Server, startServer } from 'tallycache';
import { type Client, createClient, TallycacheError } from 'tallycache/client';
import { TallycacheStore } from 'tallycache/express-rate-limit';
import { tallycacheStore } from 'tallycache/fastify-rate-limit';
import { KeyvTallycache } from 'tallycache/keyv';

export async function useEntries(): Promise<string> {
  const server: Server = await startServer({
    memory: '32mb',
    limits: { p: { rules: [{ limit: 3, per: '1m' }] } },
  });
  try {
    const client: Client = createClient({ url: server.url });
    const store = new TallycacheStore({ client });
    store.init({ windowMs: 60_000 });
    const { totalHits } = await store.increment('x'.repeat(2000));
    const keyv = new KeyvTallycache({ client });
    await keyv.set('a', 'kept');
    const refusal = await client.counters.increment('a', { max: 0 }).catch((error) => error);
    return [
      totalHits,
      await keyv.get('a'),
      typeof tallycacheStore({ client }),
      (await client.limits.take('a', { policy: 'p' })).remaining,
      refusal instanceof TallycacheError,
      (await fetch(`${server.url}/healthz`)).status,
    ].join(' ');
  } finally {
    await server.close();
  }
}

// @ts-expect-error: a ttl needs its unit
export const mistake = (client: Client) => client.cache.set('a', 1, { ttl: 5 });
