import { readFileSync, writeFileSync } from 'node:fs';
import { expect, test } from 'vitest';
import { ORPHAN_LIFE_MS } from '../../src/publish/channels.js';
import { Outbox, OUTBOX_FILE } from '../../src/publish/outbox.js';
import { openFolder } from '../persist/support.js';
import { openPublisher, startReceiver } from './support.js';

const FIXTURE = readFileSync(new URL('../fixtures/outbox-format-1.bin', import.meta.url));

async function outboxWith(bytes) {
  const { folder } = await openFolder();
  writeFileSync(folder.pathOf(OUTBOX_FILE), bytes);
  return { outbox: new Outbox(folder), path: folder.pathOf(OUTBOX_FILE) };
}

async function runOnce(outbox, sinks) {
  const { publisher, logs } = await openPublisher({ outbox, sinks });
  await publisher.flush();
  await publisher.close();
  return logs.map(({ msg }) => msg);
}

test('a file of format 1 waits for its sink, and is then sent as it was', async () => {
  const { outbox } = await outboxWith(FIXTURE);
  const receiver = await startReceiver();
  const sink = { kind: 'webhook', target: receiver.url };
  expect(await runOnce(outbox, [sink])).toEqual([
    'the outbox holds batches of a sink that is not configured',
  ]);
  expect(receiver.requests).toEqual([]);

  await runOnce(outbox, [{ ...sink, name: 'billing' }]);
  expect(receiver.requests.map(({ body }) => body)).toEqual([
    '{"id":"6f1c1f0e-8d0b-4a53-9d55-0f6b1e0c7a11","from":1799999990000,"to":1800000000000,"deltas":[{"key":"é\\n","delta":1180591620717411303424},{"key":"b","delta":-1}],"overflow":4}',
  ]);
  expect((await outbox.read()).size).toBe(0);
});

test('the halves of a batch replace it in the file before either is sent', async () => {
  const { outbox, path } = await outboxWith(FIXTURE);
  let atCrash;
  const receiver = await startReceiver((body) => {
    if (JSON.parse(body).deltas.length > 1) return 413;
    atCrash ??= readFileSync(path);
    return 200;
  });
  const sinks = [{ kind: 'webhook', name: 'billing', target: receiver.url }];
  await runOnce(outbox, sinks);
  const [, ...halves] = receiver.requests.splice(0).map(({ body }) => body);
  expect(halves).toHaveLength(2);
  expect(outbox.read().size).toBe(0);

  // The receiver would take the whole by now.
  receiver.answer = () => 200;
  await runOnce((await outboxWith(atCrash)).outbox, sinks);
  expect(receiver.requests.map(({ body }) => body)).toEqual(halves);
});

test('old batches of a sink that is gone are dropped, and logged', async () => {
  const { outbox } = await outboxWith(FIXTURE);
  const [[sink, [batch]]] = await outbox.read();
  await outbox.write(new Map([[sink, [{ ...batch, toMs: batch.toMs - ORPHAN_LIFE_MS - 1 }]]]));
  expect(await runOnce(outbox, [])).toEqual([expect.stringMatching(/^dropping old batches/)]);
  expect((await outbox.read()).size).toBe(0);
});

test.each([
  [FIXTURE.subarray(0, -1), /is cut off/],
  [FIXTURE.with(40, 0), /is damaged/],
  [FIXTURE.with(8, 2), /needs a newer tallycache/],
])('a bad file is refused and left alone (%#)', async (bytes, message) => {
  const { outbox, path } = await outboxWith(bytes);
  await expect(openPublisher({ outbox })).rejects.toThrow(message);
  expect(readFileSync(path).equals(bytes)).toBe(true);
});
