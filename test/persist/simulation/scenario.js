/** One seed: processes that use a folder one after another, and what must hold after each. */
import assert from 'node:assert/strict';
import { crc32 } from 'node:zlib';
import { Client, recordNameOf } from './client.js';
import { documentedBytes, Drive, Inode } from './drive.js';
import { History, MAX_RUNS, stateOf, textAt } from './history.js';
import { Mishaps } from './mishaps.js';
import { Receiver } from './receiver.js';
import { diskOf, Service } from './service.js';
import { Workload } from './workload.js';
import * as time from './virtual-time.js';

const MAX_PROCESSES = 12;
/** In virtual time. A start or a stop that takes longer hangs. */
const HANG_MS = 60_000;
const MAX_REQUEST_MS = 3000;
const DISK_FAULT = /failed with EIO|the disk is full/;
const SAVE = 'tallycache.save';

export class Scenario {
  #world;
  #workload;
  #heapBytes;
  /** A load since the last check had to evict. */
  #mayHaveEvicted = false;
  /** Until a start gets through: a power cut can undo the last step of a repair that was killed. */
  #isDamaged = false;

  constructor(build, random, count) {
    const names = ['first', 'second'].slice(0, random.pick([0, 1, 1, 1, 2]));
    const receivers = names.map((name) => new Receiver(name, { random, count }));
    // Large values use up the room that the log has written ahead, and make it outgrow the data.
    this.#heapBytes = random.oneIn(25) ? 2 * 2 ** 20 : 192 * 2 ** 10;
    const drive = new Drive(documentedBytes(2 * this.#heapBytes));
    this.#world = { build, random, count, receivers, drive, history: new History() };
    this.#workload = new Workload(random, this.#heapBytes / 3, (request) =>
      textAt(this.#world.history.state, recordNameOf(build, request), Date.now() + MAX_REQUEST_MS),
    );
    time.reset(random);
  }

  async run() {
    const { random, drive, history, receivers } = this.#world;
    for (let n = 0; n < MAX_PROCESSES && history.runCount < MAX_RUNS; n++) {
      const mode = random.pick(['sync', 'sync', 'sync', 'async', 'async', 'periodic']);
      // As the service does: a log goes into the save before `periodic` begins.
      const mustFold = mode === 'periodic' && this.#segments().length > 0;
      if (mustFold) await this.#runProcess({ mode: 'async', flushTimeoutMs: 0, serves: false });
      if (mode !== 'periodic' || this.#segments().length === 0) await this.#runProcess({ mode });
      this.#passDowntime();
    }

    drive.leaveFree(Infinity);
    for (const receiver of receivers) receiver.isFlaky = false;
    const last = { mode: 'sync', flushTimeoutMs: HANG_MS / 2, serves: false, isSpared: true };
    await this.#runProcess(last);
    for (const receiver of receivers) history.checkPublished(receiver.totals());
    const left = [...drive.files.keys()].filter(
      (name) => !/unmatched|damaged|torn|outbox$/.test(name),
    );
    assert.deepEqual(left, [SAVE]);
  }

  async #runProcess({ serves = true, isSpared = false, ...options }) {
    const { random, history, count } = this.#world;
    if (this.#isDamaged && !this.#repair(isSpared)) return;
    const mishaps = new Mishaps(this.#world);
    const service = new Service(this.#world, mishaps, {
      memoryBytes: this.#heapBytes * (random.oneIn(8) ? 2 : 1),
      saveIntervalMs: random.pick([30, 150, 600, 600_000]),
      publishIntervalMs: random.pick([20, 100, 1000]),
      flushTimeoutMs: random.pick([0, 5, 20, 1000]),
      ...options,
    });
    const plan = (phase, counts) => mishaps.plan(phase, isSpared ? 0 : random.pick(counts));
    count('processes');

    plan('start', [0, 0, 0, 1, 3]);
    const hasStarted = await this.#succeeds('the start', service.start(), mishaps);
    this.#mayHaveEvicted ||= service.host.store.stats().totals.evictions > 0;
    if (hasStarted) this.#checkRecovery(service);
    if (hasStarted && serves) {
      plan('serve', [0, 1, 1, 2, 3]);
      await this.#serve(service, mishaps);
    }
    plan('stop', [0, 1, 2, 3]);
    const hasStopped =
      !mishaps.hasCrashed && (await this.#succeeds('the stop', service.stop(), mishaps));
    time.dropTasks();
    if (!hasStarted) return;
    if (hasStopped) {
      count('clean stops');
      history.markSaved(history.latest);
    } else if (serves && service.mode === 'periodic') history.excuseRun();
    await this.#checkCopyOfSave();
  }

  /** Only a crash or a fault of the disk excuses a failure, and nothing excuses a hang. */
  async #succeeds(what, work, mishaps) {
    let outcome;
    work.then(
      () => (outcome = {}),
      (error) => (outcome = { error }),
    );
    assert(await time.runUntil(() => outcome || mishaps.hasCrashed, HANG_MS), `${what} hangs`);
    if (mishaps.hasCrashed) return false;
    if (outcome.error) this.#excuse(outcome.error, mishaps);
    return !outcome.error;
  }

  #excuse(error, { hasFaulted, hasCrashed }) {
    const isOfDisk =
      error instanceof this.#world.build.PersistError && DISK_FAULT.test(error.message);
    if (!isOfDisk || !(hasFaulted || hasCrashed)) throw error;
  }

  #checkRecovery({ host, mode }) {
    const { history, count } = this.#world;
    const mayEvict = this.#mayHaveEvicted;
    const isUnsaved =
      mayEvict && (mode === 'periodic' || host.store.state.log.control.unloggedEvictions.exist());
    count('instants lost', history.checkRecovered(stateOf(host.store), mayEvict, isUnsaved));
    count('recoveries');
    if (mayEvict) count('recoveries that evicted');
    this.#mayHaveEvicted = false;
    this.#isDamaged = false;
  }

  async #serve(service, mishaps) {
    const { random, history, count } = this.#world;
    const client = new Client(this.#world, service, mishaps);
    const isOver = () => mishaps.hasCrashed || service.hasFailed;
    let requestsLeft = random.pick([5, 30, 60, 120]);
    const send = () => {
      requestsLeft--;
      client.send(this.#workload.next());
    };
    count(`runs in ${service.mode}`);
    this.#workload.unit = history.beginRun();
    service.mayStall = random.oneIn(4);
    service.onLogStep = () => {
      client.sendReplies();
      if (requestsLeft > 0 && !client.isInRequest && !isOver() && random.oneIn(6)) send();
    };
    time.whenBlocked(() => {
      if (!client.isInRequest) return;
      client.recordInstant();
      service.giveLogATurn();
    });

    while (requestsLeft > 0 && !isOver()) {
      send();
      if (random.oneIn(2)) await time.runUntil(isOver, random.pick([0, 1, 3, 10, 30, 120]));
    }
    requestsLeft = 0;
    service.mayStall = false;
    if (!isOver() && random.oneIn(3)) await this.#checkRecuperation(service, client, mishaps);
    if (random.oneIn(4)) mishaps.hasCrashed = true;
  }

  /** Once the disk is well again, replies go out, all is logged, and writes resume. */
  async #checkRecuperation(service, client, mishaps) {
    const { drive, history } = this.#world;
    mishaps.plan('serve', 0);
    drive.leaveFree(Infinity);
    if (await time.runUntil(() => service.hasFailed, 2000)) return;
    assert(!client.isWaiting, 'a reply hangs');
    if (service.mode !== 'periodic') history.markDurable(history.latest);
    assert.equal(client.send(this.#workload.probe()).outcome, 'committed');
  }

  /** A save is never written under its name, so a copy is the same at any time until the next. */
  async #checkCopyOfSave() {
    const { build, drive, history, count } = this.#world;
    const save = drive.files.get(SAVE);
    if (save === undefined) return;
    const backup = new Drive();
    backup.link(new Inode(), undefined, SAVE);
    backup.files.get(SAVE).change({ position: 0, bytes: save.cached.bytes });
    const host = build.openEmbeddedHost({ workers: 1, memoryBytes: 4 * this.#heapBytes });
    const disk = diskOf({ ...this.#world, drive: backup });
    await this.#succeeds('loading a copy', build.loadStore(host.store, disk), {});
    await host.close();
    history.checkCopy(stateOf(host.store));
    count('copies of the save');
  }

  #passDowntime() {
    const { random, drive, count } = this.#world;
    time.skip(random.pick([1, 100, 4000]));
    if (!random.oneIn(4)) drive.leaveFree(Infinity);
    if (random.oneIn(2)) return;
    drive.cutPower(random);
    count('power cuts');
    if (this.#segments().length > 0 && random.oneIn(20)) this.#damageLog();
  }

  #damageLog() {
    const { random, drive, history } = this.#world;
    const name = random.pick(this.#segments());
    const lastUsed = drive.files.get(name).cached.bytes.findLastIndex((byte) => byte !== 0);
    const position = random.oneIn(2) ? lastUsed : random.below(Math.max(1, lastUsed));
    const length = random.pick([1, 512, 4096]);
    const how = random.pick(['zeroed', 'garbled']);
    diskOf(this.#world).spoil(name, Math.max(0, position - (position % length)), length, how);
    history.excuseLog();
    this.#isDamaged = true;
  }

  /** Gives whether it got through. */
  #repair(isSpared) {
    const { build, drive, random, count } = this.#world;
    const mishaps = new Mishaps(this.#world);
    const checksumOf = (name) => crc32(drive.files.get(name).cached.bytes);
    const before = new Map(this.#segments().map((name) => [name, checksumOf(name)]));
    const disk = diskOf(this.#world, (call, name) => mishaps.at(call, name));
    mishaps.plan('repair', isSpared ? 0 : random.below(3));
    try {
      const repair = build.repairLog(disk, build.SPACES);
      if (repair === undefined) return true;
      assert.equal(checksumOf(repair.copies[0]), before.get(repair.file), 'the copy differs');
      count('repairs');
    } catch (error) {
      this.#excuse(error, mishaps);
      return false;
    }
    return true;
  }

  #segments() {
    return [...this.#world.drive.files.keys()].filter((name) => /^tallycache.log-\d+$/.test(name));
  }
}
