import { once } from 'node:events';
import { createServer } from 'node:http';
import { connect } from 'node:net';
import { setImmediate as nextTurn } from 'node:timers/promises';
import { expect, test, vi } from 'vitest';
import { lingerIfLast } from '../../../src/http/lingering-close.js';
import { prepareDrain } from '../../../src/runtime/port/drain.js';
import { head } from '../../http/lane/support.js';
import { fakeTimers } from '../../http/overload/support.js';

test('the sweep for idle connections leaves one that waits for its client to close', async () => {
  fakeTimers('setTimeout', 'clearTimeout', 'setInterval', 'clearInterval');
  const server = createServer();
  const drain = prepareDrain(server);
  await once(server.listen(0, '127.0.0.1'), 'listening');
  const socket = connect({ host: '127.0.0.1', port: server.address().port, allowHalfOpen: true });
  const [peer] = await once(server, 'connection');
  const drained = drain();
  socket.resume().write(head('GET /'));
  const [, res] = await once(server, 'request');
  lingerIfLast(res);
  res.end();
  await once(socket, 'end');
  vi.advanceTimersByTime(1000);
  await nextTurn();
  expect(peer.destroyed).toBe(false);
  socket.end();
  await drained;
});
