// The entry point of a worker thread.
import { type MessagePort, parentPort, workerData } from 'node:worker_threads';
import { buildApp } from '../http/app.js';
import type { AppContext } from '../http/context.js';
import { Capacity } from '../http/overload/capacity.js';
import { LimitMetrics } from '../metrics/limit-metrics.js';
import { LogMetrics } from '../metrics/log-metrics.js';
import { createMonitor } from '../metrics/monitor.js';
import { watchEventLoop } from '../metrics/recorder.js';
import { SaveMetrics } from '../metrics/save-metrics.js';
import { SharedMetrics } from '../metrics/shared-metrics.js';
import { ROUTES } from '../service/routes.js';
import { LoaderSetupError } from '../spaces/cache/memo/loader-config.js';
import { openMemo } from '../spaces/cache/memo/memo.js';
import type { Credentials } from './credentials.js';
import { joinStore } from './engine.js';
import { collectBodies } from './garbage-collection.js';
import { createLogger, LogCredit, logRequests } from './log/logging.js';
import { prepareDrain } from './port/drain.js';
import { takeConnections } from './port/port.js';
import type { SupervisorMessage, WorkerMessage, WorkerSetup } from './protocol.js';
import { SharedMemo } from './shared-memo.js';
import { createKiller, viewPublication } from './supervisor-requests.js';

const setup = workerData as WorkerSetup;
const supervisor = parentPort as MessagePort;
const { workerId, options } = setup;

function tell(message: WorkerMessage): void {
  supervisor.postMessage(message);
}

const toldToDrain = new Promise<void>((resolve) => {
  supervisor.on('message', ({ type }: SupervisorMessage) => type === 'drain' && resolve());
});

const limitMetrics = new LimitMetrics(setup.limitMetrics, setup.policySlots, workerId);

// A reload can arrive while the thread is still starting.
let { credentials } = options;
let useCredentials: ((credentials: Credentials) => void) | undefined;
supervisor.on('message', (message: SupervisorMessage) => {
  if (message.type !== 'reload') return;
  credentials = message.credentials;
  useCredentials?.(credentials);
  // Routes look a policy up for each request.
  options.policies = message.policies;
  limitMetrics.slots = message.policySlots;
  tell({ type: 'reloaded' });
});

const metrics = new SharedMetrics(setup.metrics);
const recorder = metrics.recorder(workerId);
const logCredit = new LogCredit(setup.logCredit);
const logger = createLogger(options.logLevel, (line) => {
  if (logCredit.take(line)) tell({ type: 'log', line });
  else recorder.count('logLinesDropped');
}).child({ worker: workerId });

let draining = false;
const store = await joinStore(setup.store);
const shared = new SharedMemo(setup.memo);
const memo = await openMemo({
  store,
  logger,
  workerId,
  observer: shared.metrics.observer(workerId),
  loaders: shared.loaders,
  maxValueBytes: options.maxValueBytes,
}).catch((error: unknown) => {
  if (!(error instanceof LoaderSetupError)) throw error;
  tell({ type: 'refused', reason: error.message });
  process.exit(1);
});
const capacity = new Capacity(setup.capacity, workerId, options);
const monitor = createMonitor({
  capacity,
  metrics,
  recorder,
  memo: shared.metrics,
  limits: limitMetrics,
  saves: options.persistence && new SaveMetrics(setup.saveMetrics),
  log:
    options.persistence &&
    new LogMetrics(setup.logMetrics).view(options.persistence.durability, store.durability),
  publication: viewPublication(supervisor),
  store,
  isReady: () => !draining,
});
const killWorker = options.faultInjection ? createKiller(supervisor, setup) : undefined;
const context: AppContext = {
  store,
  memo,
  logger,
  workerId,
  settings: options,
  monitor,
  capacity,
  killWorker,
  onCredentials(use) {
    use(credentials);
    useCredentials = use;
  },
};
const app = buildApp(context, ROUTES);
await app.ready();
logRequests(app.server, logger);
collectBodies(app.server);

const drain = prepareDrain(app.server);
const stopAccepting = await takeConnections(app.server, setup.port, workerId, supervisor);
// A failed accept, as when descriptors run out, is no reason to drop the connections we have.
app.server.on('error', (error) => logger.error({ err: error }, 'could not accept a connection'));
watchEventLoop(recorder);
tell({ type: 'ready' });

await toldToDrain;
draining = true;
stopAccepting();
memo.close();
await drain();
await app.close();
// This ends the thread alone, whatever timers are left in it.
process.exit();
