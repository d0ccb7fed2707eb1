import assert from 'node:assert/strict';
import { setTimeout as sleep } from 'node:timers/promises';
import { SimulatedDisk } from './simulated-disk.js';

const ignore = () => {};

/** The real store, log and publisher of one process, with their threads taking turns on this one. */
export class Service {
  /** Called wherever the log's thread may be overtaken by a worker. */
  onLogStep = ignore;
  /** The log's thread now and then gets no turn for longer than `async` may lag. */
  mayStall = false;
  hasFailed = false;
  #world;
  #mishaps;
  #options;
  #background;
  #committer;
  #isStepping = false;
  #hasStarted = false;
  /** The instant at which the latest checkpoint was asked for, if the service was up by then. */
  #checkpointFrom;

  constructor(world, mishaps, options) {
    const { mode, memoryBytes } = options;
    this.#world = world;
    this.#mishaps = mishaps;
    this.#options = options;
    this.mode = mode;
    this.host = world.build.openEmbeddedHost({
      workers: 1,
      memoryBytes,
      idempotencyTtlMs: 8000,
      feedsChanges: true,
      log: { mode, hasSinks: world.receivers.length > 0 },
    });
    this.workerStore = world.build.joinEmbeddedStore(this.host.handleFor(0));
  }

  async start() {
    const { build, receivers, history, count } = this.#world;
    const { saveIntervalMs, publishIntervalMs, flushTimeoutMs } = this.#options;
    const { host } = this;
    const disk = diskOf(this.#world, (call, name) => this.#mishaps.at(call, name));
    const logger = this.#logger();
    build.removePartialFiles(disk);
    const saved = () => {
      if (this.#mishaps.hasCrashed) return;
      count('checkpoints');
      if (this.#checkpointFrom !== undefined) history.markSaved(this.#checkpointFrom);
    };
    const persistence = await build.Persistence.open({
      host,
      disk,
      intervalMs: saveIntervalMs,
      logger,
      observer: { saved, failed: () => count('failed checkpoints') },
      startThread: (setup, onReport) => this.#startLogThread(setup, onReport),
    });
    const sinks = receivers.map(({ config }) => config);
    const publisher = new build.Publisher({
      config: { intervalMs: publishIntervalMs, maxSeries: 100, rules: [], sinks },
      feed: host.changes,
      logger,
      openSink: (config) => receivers[sinks.indexOf(config)].open(this.#mishaps),
      outbox: new build.Outbox(disk),
      journal: persistence.journal,
      events: persistence.takeEvents(),
    });
    this.#background = new build.Background({ publisher, persistence, flushTimeoutMs, logger });
    this.#background.failed.catch(() => (this.hasFailed = true));
    await this.#background.start();
    this.#hasStarted = true;
  }

  async stop() {
    await this.#background?.stop();
  }

  /** For a worker that blocks. */
  giveLogATurn() {
    if (this.#isStepping) return;
    this.#step();
    this.host.store.state.log.control.wake();
  }

  #step() {
    this.#isStepping = true;
    try {
      return this.#committer.step();
    } finally {
      this.#isStepping = false;
    }
  }

  #startLogThread(setup, onReport) {
    const { build, random, history, count } = this.#world;
    const { state } = build.joinEmbeddedStore(this.host.handleForLog());
    const { control } = state.log;
    const requests = [];
    let isStopped = false;
    const failsAt = (call, name) => {
      if (isStopped) return 'ended';
      this.onLogStep();
      return this.#mishaps.at(call, name);
    };
    const receive = () => {
      this.onLogStep();
      return requests.shift();
    };
    const report = (message) => {
      count(`log reports: ${message.type}`);
      setTimeout(onReport, 1, message);
    };
    const run = async () => {
      const disk = diskOf(this.#world, failsAt);
      const observer = { synced: ignore, resized: ignore };
      const parts = { state, control, disk, setup, observer, receive, report };
      this.#committer = new build.GroupCommitter(parts);
      await sleep(random.below(3));
      while (!isStopped) {
        const { words, at } = control.wakeUps;
        const wakeUps = control.wakeUps.get();
        const sleepMs = this.#step();
        if (sleepMs > 0) await Atomics.waitAsync(words, at, wakeUps, sleepMs).value;
        await sleep(this.mayStall && random.oneIn(30) ? 1500 : random.pick([0, 0, 1, 1, 12]));
      }
    };
    run().catch((error) => {
      if (!(error instanceof build.PersistError)) throw error;
      report({ type: 'failed', reason: error.message });
    });
    return {
      post: (request) => {
        if (request.type === 'checkpoint' && this.#hasStarted)
          this.#checkpointFrom = history.latest;
        requests.push(request);
      },
      stop: async () => void (isStopped = true),
    };
  }

  #logger() {
    const { history, count } = this.#world;
    const warn = (facts, message) => {
      if (message?.includes('torn end')) count('torn ends');
      if (message?.includes('log is missing'))
        assert(history.wasLogDamaged, `a false alarm: ${message}`);
    };
    const error = (facts) => {
      if (facts.err) throw facts.err;
    };
    const child = () => this.#logger();
    return { debug: ignore, info: ignore, warn, error, fatal: ignore, child };
  }
}

export function diskOf({ drive, random, build }, failsAt) {
  return new SimulatedDisk({ drive, random, explain: build.explain, failsAt });
}
