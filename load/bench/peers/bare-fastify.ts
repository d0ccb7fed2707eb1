// The least that a Fastify route can do for an increment: no key look-up, checks, metrics or logs.
import Fastify from 'fastify';

const counter = new BigInt64Array(new SharedArrayBuffer(BigInt64Array.BYTES_PER_ELEMENT));
const properties = { value: { type: 'integer' }, ttlMs: { type: 'integer', nullable: true } };
const schema = { response: { 200: { type: 'object', properties } } };

const app = Fastify();
app.post('/v1/counters/:key', { schema }, (_request, reply) => {
  reply.send({ value: Atomics.add(counter, 0, 1n) + 1n, ttlMs: null });
});
app.get('/v1/counters/:key', { schema }, (_request, reply) => {
  reply.send({ value: Atomics.load(counter, 0), ttlMs: null });
});

process.once('SIGTERM', () => void app.close());
const url = await app.listen({ host: '127.0.0.1', port: 0 });
console.log(JSON.stringify({ msg: 'listening', url }));
