import { expect, onTestFinished, test, vi } from 'vitest';
import { FlushQueue } from '../../../src/http/lane/flush-queue.js';
import { ReplyWriter } from '../../../src/http/lane/reply-writer.js';
import { jsonReply } from '../../../src/http/replies/reply.js';

test('replies that are alike each get their own status, length and date', () => {
  vi.useFakeTimers({ toFake: ['Date'] });
  onTestFinished(() => vi.useRealTimers());
  let written;
  const io = { writer: () => (text) => (written = text) };
  const writer = new ReplyWriter(undefined, io, new FlushQueue(), 5000);
  const write = (reply, nowMs) => {
    vi.setSystemTime(nowMs);
    writer.add(reply, false, nowMs);
    writer.flush();
    return /^HTTP\/1.1 (\d+)[^]*length: (\d+)[^]*:(\d\d) GMT/.exec(written).slice(1).map(Number);
  };
  expect(write(jsonReply({ a: 'a' }), 0)).toEqual([200, 9, 0]);
  expect(write(jsonReply({ a: 'é' }), 1)).toEqual([200, 10, 0]);
  expect(write({ ...jsonReply({ a: 'b' }), status: 201 }, 2)).toEqual([201, 9, 0]);
  expect(write(jsonReply({ a: 'c' }), 1000)).toEqual([200, 9, 1]);
});
