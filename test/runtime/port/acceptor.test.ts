import { once } from 'node:events';
import { Worker } from 'node:worker_threads';
import { expect, onTestFinished, test } from 'vitest';
import { AcceptRounds } from '../../../src/runtime/port/accept-rounds.js';
import { openSharedSocket } from '../../../src/runtime/port/shared-socket.js';
import { openConnection, requestAlone } from '../../support/connections.js';
import { startService } from '../../support/service.js';

test.each([2, 5])('%d workers share 64 connections evenly', async (workers) => {
  const service = await startService(['--workers', String(workers)]);
  onTestFinished(() => void service.stop());
  const increment = () => requestAlone(`${service.url}/v1/counters/a`, 'POST');
  const served = async (): Promise<number[]> => {
    const stats = JSON.parse((await requestAlone(`${service.url}/v1/stats`)).text);
    return stats.workers.map(({ requests }: { requests: number }) => requests);
  };
  const atOnce = () => Promise.all(Array.from({ length: 64 }, increment));
  const oneByOne = async () => {
    for (let sent = 0; sent < 64; sent++) await increment();
  };

  for (const arrive of [atOnce, oneByOne]) {
    const before = await served();
    await arrive();
    const shares = (await served()).map((requests, id) => requests - before[id]);
    expect(Math.min(...shares), `${arrive.name}: ${shares}`).toBeGreaterThanOrEqual(32 / workers);
  }
});

/** Answers each connection with its id, and blocks on a shared cell when told to. */
const STALLING_WORKER = `
  const { parentPort, workerData: { acceptor, handle, id, cell } } = require('node:worker_threads');
  const server = require('node:net').createServer((socket) => socket.end(String(id)));
  import(acceptor).then(async ({ acceptInTurn }) => {
    await acceptInTurn(server, handle, id);
    parentPort.on('message', () => {
      parentPort.postMessage('stalling');
      Atomics.wait(cell, 0, 0);
      setImmediate(() => parentPort.postMessage('awake'));
    });
    parentPort.postMessage('ready');
  });
`;

test('a stalled worker gets no connection and holds none up', async () => {
  const socket = await openSharedSocket('127.0.0.1', 0);
  const handle = { fd: socket.fd, rounds: AcceptRounds.allocate(2), channelName: 'stall-test' };
  const acceptor = new URL('../../../dist/runtime/port/shared-port.js', import.meta.url).href;
  const cell = new Int32Array(new SharedArrayBuffer(4));
  const workers = [0, 1].map(
    (id) => new Worker(STALLING_WORKER, { eval: true, workerData: { acceptor, handle, id, cell } }),
  );
  onTestFinished(async () => {
    await Promise.all(workers.map((worker) => worker.terminate()));
    socket.close();
  });
  await Promise.all(workers.map((worker) => once(worker, 'message')));
  new AcceptRounds(handle.rounds).start();
  const whoServes = async () => {
    const ids = new Set();
    for (let sent = 0; sent < 64; sent++) {
      ids.add(await (await openConnection(socket.address.port)).closed);
    }
    return [...ids].sort();
  };

  workers[0].postMessage('stall');
  await once(workers[0], 'message');
  expect(await whoServes()).toEqual(['1']);

  Atomics.store(cell, 0, 1);
  Atomics.notify(cell, 0);
  await once(workers[0], 'message');
  expect(await whoServes()).toEqual(['0', '1']);
});
