import { once } from 'node:events';
import { createServer } from 'node:http';
import { connect } from 'node:net';
import { setImmediate as nextTurn } from 'node:timers/promises';
import { expect, test, vi } from 'vitest';
import { lingerIfLast } from '../../../src/http/lingering-close.js';
import { LINGER_SWEEPS, prepareDrain, SWEEP_INTERVAL_MS } from '../../../src/runtime/port/drain.js';
import { head } from '../../http/lane/support.js';
import { fakeTimers } from '../../http/overload/support.js';

test('a client has some sweeps to close after its last reply, and no more', async () => {
  const server = createServer();
  const drain = prepareDrain(server);
  await once(server.listen(0, '127.0.0.1'), 'listening');
  const socket = connect({ host: '127.0.0.1', port: server.address().port, allowHalfOpen: true });
  const [peer] = await once(server, 'connection');
  fakeTimers('setTimeout', 'clearTimeout', 'setInterval', 'clearInterval');
  const drained = drain();
  socket.resume().write(head('GET /'));
  const [, res] = await once(server, 'request');
  lingerIfLast(res);
  res.setHeader('connection', 'close').end();
  await once(socket, 'end');
  let sweeps = 0;
  for (; !peer.destroyed && sweeps < 2 * LINGER_SWEEPS; sweeps++) {
    vi.advanceTimersByTime(SWEEP_INTERVAL_MS);
    await nextTurn();
  }
  expect(sweeps).toBe(LINGER_SWEEPS + 1);
  socket.destroy();
  await drained;
});
