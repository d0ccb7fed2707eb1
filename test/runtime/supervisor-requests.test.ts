import { once } from 'node:events';
import { MessageChannel, receiveMessageOnPort } from 'node:worker_threads';
import { expect, onTestFinished, test } from 'vitest';
import { createKiller } from '../../src/runtime/supervisor-requests.js';

function workerZeroOfTwo() {
  const { port1, port2: supervisor } = new MessageChannel();
  onTestFinished(() => supervisor.close());
  return { supervisor, kill: createKiller(port1, { workerId: 0, options: { workers: 2 } }) };
}

test.each([-1, 2, 0.5, NaN])('there is no worker %d', async (id) => {
  const { supervisor, kill } = workerZeroOfTwo();
  expect(await kill(id)).toBe(false);
  expect(receiveMessageOnPort(supervisor)).toBeUndefined();
});

test('the kill of another worker ends when the supervisor confirms it', async () => {
  const { supervisor, kill } = workerZeroOfTwo();
  const killed = kill(1);
  const [{ targetId, requestId }] = await once(supervisor, 'message');
  expect(targetId).toBe(1);
  expect(await Promise.race([killed, 'waiting'])).toBe('waiting');
  supervisor.postMessage({ type: 'killed', requestId });
  expect(await killed).toBe(true);
});

test('a worker gets to reply before it asks for its own end', async () => {
  const { supervisor, kill } = workerZeroOfTwo();
  expect(await kill(0)).toBe(true);
  expect(receiveMessageOnPort(supervisor)).toBeUndefined();
  expect(await once(supervisor, 'message')).toMatchObject([{ type: 'kill', targetId: 0 }]);
});
