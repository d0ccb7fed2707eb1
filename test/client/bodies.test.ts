/** What a JavaScript caller may pass as a body, whatever the types say. */
import { Readable } from 'node:stream';
import { describe, expect, test } from 'vitest';
import { MAX_BULK_BYTES } from '../../src/http/route.js';
import { ALL_TRANSPORTS, startMock } from './support.js';

const TEXT = 'é 2\nb\n';
const padded = () => new TextEncoder().encode(`--${TEXT}`).buffer;

describe.each(ALL_TRANSPORTS)('over $name', ({ createClient }) => {
  async function connect() {
    const bodies = [];
    const url = await startMock(async (request, response) => {
      bodies.push(Buffer.concat(await request.toArray()).toString());
      response.end('{"applied":2}');
    });
    return { bodies, client: createClient({ url }) };
  }

  test.each([
    ['a Buffer', () => Buffer.from(padded(), 2)],
    ['an ArrayBuffer', () => padded().slice(2)],
    ['a DataView', () => new DataView(padded(), 2)],
    ['a Blob', () => new Blob([TEXT])],
    ['a stream', () => Readable.from([...TEXT])],
  ])('%s is sent whole', async (_, make) => {
    const { client, bodies } = await connect();
    await client.counters.countLines(make());
    await client.import(make());
    expect(bodies).toEqual([TEXT, TEXT]);
  });

  test.each([[['a', 'b']], [{}], [5]])('%j is refused', async (source) => {
    const { client, bodies } = await connect();
    for (const send of [() => client.counters.countLines(source), () => client.import(source)])
      await expect(send()).rejects.toMatchObject({ code: 'invalid_argument' });
    expect(bodies).toEqual([]);
  });

  test('bytes beyond what the service takes are refused, and not sent', async () => {
    const { client, bodies } = await connect();
    await expect(
      client.counters.countLines(new Uint8Array(MAX_BULK_BYTES + 1)),
    ).rejects.toMatchObject({ code: 'invalid_argument' });
    expect(bodies).toEqual([]);
  });
});
