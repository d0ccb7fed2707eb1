// The entry point of the thread that writes the log and the saves.
import { setImmediate as nextTurn } from 'node:timers/promises';
import {
  type MessagePort,
  parentPort,
  receiveMessageOnPort,
  workerData,
} from 'node:worker_threads';
import { LogMetrics } from '../metrics/log-metrics.js';
import { FolderDisk } from '../persist/folder-disk.js';
import { GroupCommitter } from '../persist/log/group-committer.js';
import type { LogRequest } from '../persist/log/protocol.js';
import { joinEmbeddedStore } from '../spaces/embedded.js';
import type { LogClient } from '../store/embedded/state/log/log-client.js';
import type { CommitterThreadSetup } from './protocol.js';

const { store, dataDir, setup, metrics } = workerData as CommitterThreadSetup;
const supervisor = parentPort as MessagePort;
const { state } = joinEmbeddedStore(store);
const { control } = state.log as LogClient;

const committer = new GroupCommitter({
  state,
  control,
  disk: new FolderDisk(dataDir),
  setup,
  observer: new LogMetrics(metrics),
  receive: () => receiveMessageOnPort(supervisor)?.message as LogRequest | undefined,
  report: (report) => supervisor.postMessage(report),
});

// The thread blocks between steps, since waiting in the event loop would delay every reply. The
// loop ends when the supervisor terminates the thread.
for (;;) {
  const wakeUps = control.wakeUps.get();
  const sleepMs = committer.step();
  if (committer.needsEventLoop) await nextTurn();
  if (sleepMs > 0) control.wakeUps.waitWhile(wakeUps, sleepMs);
}
