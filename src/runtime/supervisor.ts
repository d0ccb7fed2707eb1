import type { AddressInfo } from 'node:net';
import type { Worker } from 'node:worker_threads';
import type { Logger } from 'pino';
import { Capacity } from '../http/overload/capacity.js';
import { watchEventLoop } from '../metrics/recorder.js';
import { LogMetrics } from '../metrics/log-metrics.js';
import { SaveMetrics } from '../metrics/save-metrics.js';
import { assignSlots, LimitMetrics } from '../metrics/limit-metrics.js';
import { SharedMetrics } from '../metrics/shared-metrics.js';
import type { Publisher } from '../publish/publisher.js';
import type { Scrape } from '../publish/scrapers.js';
import type { StoreHost } from '../store/store.js';
import { readAgain } from './credentials.js';
import { finishesWithin } from './shutdown.js';
import type { StoreHandle } from './engine.js';
import { createLogger, LogCredit } from './log/logging.js';
import { HEAP_CAUSES, MemoryReport, REDIS_CAUSES } from './log/memory-report.js';
import type { Policies, ServiceOptions } from './options.js';
import type { Output } from './log/output.js';
import type { Reloadable, SupervisorMessage, WorkerMessage, WorkerSetup } from './protocol.js';
import { SharedMemo } from './shared-memo.js';
import type { Port } from './port/types.js';
import { explainListenFailure, StartupError } from './startup-error.js';
import { startThread } from './threads.js';
import { WorkerSlot } from './worker-slot.js';

/** An operation takes microseconds, and a thread stuck in one holds up all reclamation of memory. */
const STALL_DEADLINE_MS = 10_000;
const CHECK_INTERVAL_MS = 1000;

export interface SupervisorParts {
  options: ServiceOptions;
  host: StoreHost<StoreHandle>;
  port: Port;
  output: Output;
}

/** Runs the worker threads. It takes over the port, and closes it in `stop`. */
export class Supervisor {
  readonly logger: Logger;
  readonly #saveMetricsBuffer = SaveMetrics.allocate();
  readonly saveMetrics = new SaveMetrics(this.#saveMetricsBuffer);
  readonly logMetricsBuffer = LogMetrics.allocate();
  readonly #parts: SupervisorParts;
  readonly #capacityBuffer: SharedArrayBuffer;
  readonly #metricsBuffer: SharedArrayBuffer;
  readonly #metrics: SharedMetrics;
  readonly #memo: SharedMemo;
  readonly #limitMetrics: SharedArrayBuffer;
  readonly #slots: WorkerSlot[];
  #latest: Reloadable;
  #publisher: Publisher | undefined;
  #hasStarted = false;
  #refusal: StartupError | undefined;
  #checks: NodeJS.Timeout | undefined;
  #stopWatchingEventLoop: (() => void) | undefined;
  #stopped: Promise<void> | undefined;

  constructor(parts: SupervisorParts) {
    const { workers, loaders, credentials, policies, logLevel } = parts.options;
    this.#parts = parts;
    this.#capacityBuffer = Capacity.allocate(workers);
    this.#metricsBuffer = SharedMetrics.allocate(workers);
    this.#metrics = new SharedMetrics(this.#metricsBuffer);
    this.#memo = new SharedMemo(SharedMemo.allocate(workers, loaders));
    this.#limitMetrics = LimitMetrics.allocate(workers);
    const policySlots = assignSlots(this.#limitMetrics, policies);
    this.#latest = { credentials, policies, policySlots };
    this.logger = createLogger(logLevel, (line) => void this.#writeLogLine(line));
    this.#slots = Array.from({ length: workers }, (_, workerId) => this.#createSlot(workerId));
  }

  /** Resolves once every worker accepts connections. `prepare` runs when all are up, before any does. */
  async start(publisher: Publisher, prepare?: () => Promise<void>): Promise<AddressInfo> {
    this.#publisher = publisher;
    const outcomes = await Promise.allSettled(this.#slots.map((slot) => slot.start()));
    const failure = outcomes.find((outcome) => outcome.status === 'rejected');
    if (failure) {
      await this.stop();
      throw this.#refusal ?? failure.reason;
    }
    await prepare?.();
    this.#hasStarted = true;
    this.#stopWatchingEventLoop = watchEventLoop(this.#metrics.supervisor);
    const causes = this.#parts.options.redis ? REDIS_CAUSES : HEAP_CAUSES;
    const memoryReport = new MemoryReport(this.logger, causes);
    this.#checks = setInterval(() => {
      this.#replaceStalledWorkers();
      memoryReport.check(this.#metrics.memoryRefusals(), performance.now());
    }, CHECK_INTERVAL_MS);
    return this.#parts.port.start().catch((error: unknown) => {
      throw explainListenFailure(error, this.#parts.options.host, this.#parts.options.port);
    });
  }

  /** Reads the policies, the certificate and the token files again. Resolves once every worker uses them. */
  async reload(): Promise<void> {
    const credentials = readAgain(this.#latest.credentials, (reason) =>
      this.logger.error({ reason }, 'could not reload a file; keeping what it held before'),
    );
    const policies = this.#readPolicies();
    const policySlots = assignSlots(this.#limitMetrics, policies, this.#latest.policySlots);
    this.#latest = { credentials, policies, policySlots };
    // All workers are told at once, so that a stuck one does not keep the change from the others.
    await Promise.all(this.#slots.map((slot) => slot.reload(this.#latest)));
    this.logger.info('reloaded');
  }

  /** Ends a worker's thread without letting it finish. Resolves once it has exited. */
  terminateWorker(workerId: number): Promise<void> {
    return this.#slots[workerId].terminate();
  }

  /** Finishes the requests in flight, cuts off those that outlast the time-out, and closes up. */
  stop(): Promise<void> {
    return (this.#stopped ??= this.#shutDown());
  }

  /** Like `stop`, but no request finishes. */
  async abort(): Promise<void> {
    await Promise.all([this.stop(), ...this.#slots.map((slot) => slot.terminate())]);
  }

  #readPolicies(): Policies {
    const { readPolicies } = this.#parts.options;
    try {
      if (readPolicies) return readPolicies();
    } catch (error) {
      const reason = (error as Error).message;
      this.logger.error({ reason }, 'could not reload the policies; keeping the old ones');
    }
    return this.#latest.policies;
  }

  async #shutDown(): Promise<void> {
    const { options, port } = this.#parts;
    clearInterval(this.#checks);
    const drained = Promise.all(this.#slots.map((slot) => slot.drain()));
    // A thread that is still starting has yet to copy the descriptor, whose number could be reused.
    const released = Promise.all(this.#slots.map((slot) => slot.whenStarted())).then(() =>
      port.close(),
    );
    if (!(await finishesWithin(drained, options.shutdownTimeoutMs))) {
      this.logger.warn('shutdown time-out reached; cutting off the requests still in flight');
      await Promise.all(this.#slots.map((slot) => slot.terminate()));
    }
    await released;
    this.#stopWatchingEventLoop?.();
  }

  #createSlot(workerId: number): WorkerSlot {
    return new WorkerSlot({
      logger: this.logger.child({ worker: workerId }),
      spawn: () => this.#spawn(workerId),
      onExit: () => {
        this.#parts.port.workerExited(workerId);
        new Capacity(this.#capacityBuffer, workerId, this.#parts.options).workerExited();
        this.#parts.host.workerExited(workerId);
        this.#memo.workerExited(workerId);
      },
      onRestart: () => this.#metrics.countRestart(workerId),
    });
  }

  #spawn(workerId: number): Worker {
    const { credentials, policies, policySlots } = this.#latest;
    const setup: WorkerSetup = {
      workerId,
      options: { ...this.#parts.options, credentials, policies, readPolicies: undefined },
      store: this.#parts.host.handleFor(workerId),
      memo: this.#memo.handle,
      limitMetrics: this.#limitMetrics,
      policySlots,
      port: this.#parts.port.handle,
      capacity: this.#capacityBuffer,
      metrics: this.#metricsBuffer,
      saveMetrics: this.#saveMetricsBuffer,
      logMetrics: this.logMetricsBuffer,
      logCredit: LogCredit.allocate(),
    };
    const logCredit = new LogCredit(setup.logCredit);
    const worker = startThread('worker', setup);
    return worker.on('message', (message: WorkerMessage) => {
      if (message.type === 'ready') this.#parts.port.workerReady?.(workerId, worker);
      if (message.type === 'refused') this.#onRefusal(workerId, message.reason);
      if (message.type === 'kill') void this.#kill(message.targetId, worker, message.requestId);
      if (message.type === 'publication') this.#reportPublication(worker, message.scrapes);
      if (message.type !== 'log') return;
      logCredit.giveBack(message.line);
      void this.#writeLogLine(message.line);
    });
  }

  async #kill(targetId: number, asker: Worker, requestId: number): Promise<void> {
    await this.terminateWorker(targetId);
    asker.postMessage({ type: 'killed', requestId } satisfies SupervisorMessage);
  }

  #reportPublication(asker: Worker, scrapes: Scrape[] | undefined): void {
    // No worker runs before `start`.
    const publisher = this.#publisher as Publisher;
    const report = { health: publisher.health(), text: scrapes ? publisher.scrape(scrapes) : '' };
    asker.postMessage({ type: 'publication', report } satisfies SupervisorMessage);
  }

  #onRefusal(workerId: number, reason: string): void {
    if (this.#hasStarted) this.logger.error({ worker: workerId, reason }, 'worker cannot start');
    else this.#refusal = new StartupError(reason);
  }

  async #writeLogLine(line: string): Promise<void> {
    if (!(await this.#parts.output.write(line))) this.#metrics.supervisor.count('logLinesDropped');
  }

  #replaceStalledWorkers(): void {
    for (const workerId of this.#parts.host.stalledWorkers(STALL_DEADLINE_MS)) {
      this.logger.error({ worker: workerId }, 'worker stalled inside a store operation');
      void this.terminateWorker(workerId);
    }
  }
}
