import { MessageChannel } from 'node:worker_threads';
import { prepareDrain } from '../../src/runtime/port/drain.js';
import { openPort, planPort, takeConnections } from '../../src/runtime/port/port.js';

const [major, minor] = process.versions.node.split('.').map(Number);
/** What the probe must find, known another way. Other releases may go either way. */
export const CAN_TRANSFER = { 20: false, 24: minor >= 21, 26: minor >= 10 || undefined }[major];

/**
 * Gives the app its connections as portable mode does on this Node, with the supervisor's side and
 * the worker's in one thread. `app.close()` drains. Resolves to the port.
 */
export async function listenPortably(app) {
  const { kind } = await planPort({ portable: true, workers: 1 });
  const port = await openPort(kind, { host: '127.0.0.1', port: 0, workers: 1 }, (error) => {
    throw error;
  });
  const { port1: toWorker, port2: toSupervisor } = new MessageChannel();
  const drain = prepareDrain(app.server);
  app.addHook('onClose', async () => {
    port.close();
    stopAccepting();
    // A test may have stopped the clock that the drain sweeps by.
    app.server.closeIdleConnections();
    await drain();
    toWorker.close();
  });
  await app.ready();
  const stopAccepting = await takeConnections(app.server, port.handle, 0, toSupervisor);
  port.workerReady(0, toWorker);
  return (await port.start()).port;
}
