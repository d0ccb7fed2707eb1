// The gateway that one would write by hand: Fastify and ioredis, with commands pipelined.
import Fastify from 'fastify';
import { Redis } from 'ioredis';

interface Keyed {
  Params: { key: string };
  Body: Buffer;
}

const port = Number(process.argv[2]);
const redis = new Redis({ host: '127.0.0.1', port, enableAutoPipelining: true });
const schema = {
  response: { 200: { type: 'object', properties: { value: { type: 'integer' } } } },
};

const app = Fastify();
app.addContentTypeParser('*', { parseAs: 'buffer' }, (_request, body, done) => done(null, body));
app.post<Keyed>('/v1/counters/:key', { schema }, async ({ params }) => ({
  value: await redis.incr(params.key),
}));
app.get<Keyed>('/v1/cache/:key', async ({ params }, reply) => {
  return (await redis.get(params.key)) ?? reply.code(404).send();
});
app.put<Keyed>('/v1/cache/:key', async ({ params, body }, reply) => {
  await redis.set(params.key, body);
  return reply.code(204).send();
});

process.once('SIGTERM', () => void app.close().then(() => redis.disconnect()));
const url = await app.listen({ host: '127.0.0.1', port: 0 });
console.log(JSON.stringify({ msg: 'listening', url }));
