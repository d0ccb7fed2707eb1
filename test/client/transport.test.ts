import { describe, expect, test } from 'vitest';
import { TimeoutError } from '../../src/client/index.js';
import { ALL_TRANSPORTS, collect, startMock } from './support.js';

function refuse(response, fields = {}) {
  response.writeHead(503, { 'content-type': 'application/problem+json' });
  response.end(JSON.stringify({ status: 503, code: 'busy', detail: 'Busy.', ...fields }));
}

describe.each(ALL_TRANSPORTS)('over $name', ({ createClient }) => {
  test.each([
    [{}, 3],
    [{ applied: 1 }, 1],
  ])('a 503 with %j is sent %i times', async (fields, expected) => {
    let requests = 0;
    const url = await startMock((_, response) => (requests++, refuse(response, fields)));
    const counting = createClient({ url, retries: 2 }).counters.countLines('a');
    await expect(counting).rejects.toMatchObject({ code: 'busy' });
    expect(requests).toBe(expected);
  });

  test('a write of unknown outcome is sent again only under its idempotency key', async () => {
    let requests = 0;
    const code = 'outcome_unknown';
    const url = await startMock((_, response) => (requests++, refuse(response, { code })));
    const { counters } = createClient({ url, retries: 1 });
    await expect(counters.countLines('a')).rejects.toMatchObject({ code });
    expect(requests).toBe(1);
    await expect(counters.increment('a')).rejects.toMatchObject({ code });
    expect(requests).toBe(3);
  });

  test('a later refusal does not hide a lost reply', async () => {
    let requests = 0;
    const url = await startMock((_, response) =>
      requests++ ? refuse(response) : response.destroy(),
    );
    const increment = createClient({ url, retries: 1 }).counters.increment('a');
    await expect(increment).rejects.toMatchObject({ code: 'connection_lost' });
    expect(requests).toBe(2);
  });

  test('a reply that stalls times out', async () => {
    const url = await startMock((_, response) => response.write('{'));
    const client = createClient({ url, timeoutMs: 50, retries: 0 });
    await expect(client.counters.get('a')).rejects.toBeInstanceOf(TimeoutError);
    await expect(collect(client.export())).rejects.toBeInstanceOf(TimeoutError);
    await expect(client.import('')).rejects.toBeInstanceOf(TimeoutError);
  });

  test('an abort gives its reason', async () => {
    const controller = new AbortController();
    const url = await startMock(() => controller.abort('enough'));
    const { signal } = controller;
    await expect(createClient({ url }).counters.get('a', { signal })).rejects.toBe('enough');
  });

  test('the 404 of another server is not an absent key', async () => {
    const url = await startMock((_, response) => response.writeHead(404).end('<html>'));
    const read = createClient({ url, retries: 0 }).cache.get('a');
    await expect(read).rejects.toMatchObject({ code: 'unexpected_reply' });
  });

  test('a source that fails ends an import with its own error', async () => {
    const url = await startMock((request) => request.resume());
    const failure = new Error('disk');
    async function* source() {
      yield new Uint8Array(1);
      throw failure;
    }
    await expect(createClient({ url }).import(source())).rejects.toBe(failure);
  });
});
