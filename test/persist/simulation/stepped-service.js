import { setImmediate as nextTurn } from 'node:timers/promises';
import { pino } from 'pino';
import { onTestFinished } from 'vitest';
import { GroupCommitter } from '../../../src/persist/log/group-committer.js';
import { removePartialFiles } from '../../../src/persist/partial-file.js';
import { explain } from '../../../src/persist/persist-error.js';
import { Persistence } from '../../../src/persist/persistence.js';
import { joinEmbeddedStore, openEmbeddedHost } from '../../../src/spaces/embedded.js';
import { createRandom } from '../../support/random.js';
import { SimulatedDisk } from './simulated-disk.js';

const ignore = () => {};

/**
 * A store in `sync` on `drive`. The log's thread steps until the start is over, and from then on only
 * when the test says. The supervisor gets the reports that `hears` lets through.
 */
export async function startStepped(drive, { hears = () => true, failsAt, ...options } = {}) {
  const log = { mode: 'sync', hasSinks: false };
  const host = openEmbeddedHost({ workers: 1, memoryBytes: 2 ** 22, log, ...options });
  onTestFinished(() => host.close());
  const disk = new SimulatedDisk({ drive, random: createRandom(1), explain, failsAt });
  const [requests, reports] = [[], []];
  let committer;
  function startThread(setup, onReport) {
    const { state } = joinEmbeddedStore(host.handleForLog());
    committer = new GroupCommitter({
      state,
      control: state.log.control,
      disk,
      setup,
      observer: { synced: ignore, resized: ignore },
      receive: () => requests.shift(),
      report(report) {
        reports.push(report.type);
        if (hears(report)) queueMicrotask(() => onReport(report));
      },
    });
    return { post: (request) => requests.push(request), stop: async () => {} };
  }
  const observer = { saved: ignore, failed: ignore };
  const logger = pino({ enabled: false });
  removePartialFiles(disk);
  const parts = { host, disk, intervalMs: 2 ** 30, logger, observer, startThread };
  const persistence = await Persistence.open(parts);
  onTestFinished(() => persistence.close(false));
  const stepping = setInterval(() => committer?.step());
  await persistence.start(() => []).finally(() => clearInterval(stepping));

  const store = joinEmbeddedStore(host.handleFor(0));
  const { control } = store.state.log;
  const step = () => {
    control.requestCut();
    committer.step();
  };
  let isOver = false;
  onTestFinished(() => void (isOver = true));
  async function stepUntil(isDone) {
    for (; !isDone(); await nextTurn()) {
      if (isOver) throw new Error('the test has ended');
      step();
    }
  }
  /** Gives the first outcome that is no reason to wait, or the last before the disk refused room. */
  async function outcomeOf(write) {
    let outcome;
    const refusals = control.refusals.get();
    await stepUntil(
      () => (outcome = write()) !== 'disk_behind' || control.refusals.get() !== refusals,
    );
    step();
    return outcome;
  }
  const execute = (operation) => outcomeOf(() => store.execute(operation).outcome);
  return { store, control, persistence, requests, reports, step, stepUntil, outcomeOf, execute };
}
