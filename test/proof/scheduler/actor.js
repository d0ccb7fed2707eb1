// One thread of the scheduler's pool. For each plan it joins a new store and plays its program.
import crypto from 'node:crypto';
import { syncBuiltinESMExports } from 'node:module';
import { parentPort, workerData } from 'node:worker_threads';
import { HASHERS } from '../../support/hashers.js';
import { createRandom } from '../../support/random.js';
import { auditAtRest } from '../audit.js';
import { COLLECT, CUT, LIST, needsSnapshot } from '../calls.js';
import { PEEK_EVERYTHING, perform, READ_EVERYTHING } from '../calls.js';
import { Baton, interceptAtomics, RunOver } from './baton.js';
import { loadLogCalls } from './log-calls.js';

const { build, thread } = workerData;
const { joinEmbeddedHost } = await import(new URL('spaces/embedded.js', build));
const { Block, extentWords, isWhole } = await import(new URL('memory/block.js', build));
const LOG_CALLS = await loadLogCalls(build);

/** As a verdict it is a stamp, and as an address outside any small heap. A loop up to it soon ends. */
const POISON = 0x7ffff0;

let random;
Math.random = () => random.below(2 ** 30) / 2 ** 30;
crypto.randomInt = (limit) => random.below(limit);
syncBuiltinESMExports();
interceptAtomics();

class Actor {
  clients = [];
  report = { clients: this.clients };

  constructor({ plan, handle, control, latestSnapshot }) {
    this.plan = plan;
    this.handle = handle;
    this.latestSnapshot = Buffer.from(latestSnapshot);
    this.baton = new Baton(control, thread, plan);
  }

  nowMs = () => this.handle.startMs + this.baton.elapsedMs;

  run() {
    const { baton, plan } = this;
    try {
      const host = this.join(thread);
      if (thread === 0) {
        this.play(host, plan.prelude);
        baton.elapse(plan.pauseMs ?? 0);
      }
      if (plan.fault?.thread === thread) baton.onStep = (step) => this.injectFault(step);
      baton.begin();
      this.play(host, plan.programs[thread]);
      this.finish(host);
    } catch (error) {
      if (!(error instanceof RunOver)) this.report.error ??= error.stack;
    }
    baton.endRun();
    return { ...this.report, steps: baton.steps };
  }

  join(asThread) {
    const now = () => (this.baton.step(), this.nowMs());
    const overrides = { now, hasher: HASHERS[this.plan.hash] };
    const host = joinEmbeddedHost({ ...this.handle, thread: asThread }, overrides);
    const { heap, byName, clock } = host.store.state;
    const { leaseSignals } = byName.cache.records;
    poisonFreedBlocks(heap);
    // The real clock has no say here, and a thousand signals would be most of a run's steps.
    clock.catchUp = () => {};
    const signalAll = leaseSignals.signalAll.bind(leaseSignals);
    leaseSignals.signalAll = () => this.baton.unscheduled(signalAll);
    return host;
  }

  play(host, program) {
    const calls = [];
    this.clients.push(calls);
    for (const planned of program) {
      const snapshot = this.latestSnapshot.toString().replaceAll('\0', '');
      if (needsSnapshot(planned) && snapshot === '') continue;
      const call = { ...planned, snapshot, start: this.baton.nextEvent(), startMs: this.nowMs() };
      calls.push(call);
      const { durability } = host.store;
      const mark = durability?.mark();
      const result = LOG_CALLS[call.kind]?.(host, this) ?? perform(host, call);
      // As on a pipelined connection, the next call does not wait for this reply to leave.
      call.cut = durability?.cutSince(mark);
      Object.assign(call, { result, end: this.baton.nextEvent(), endMs: this.nowMs() });
      if (result.outcome === 'snapshot') this.latestSnapshot.fill(0).write(result.id);
    }
  }

  injectFault(step) {
    const { kind, atStep } = this.plan.fault;
    if (step !== atStep) return;
    this.report.interrupted = this.clients.at(-1).at(-1);
    if (kind === 'stall') return this.baton.stall();
    Object.assign(this.report.interrupted ?? {}, { killedMs: this.nowMs() });
    this.die();
  }

  /**
   * The supervisor and the replacement run on top of the dead thread's stack, so none of its
   * `finally` blocks runs before the audit.
   */
  die() {
    try {
      this.baton.giveWay();
      this.join(this.handle.thread).workerExited(thread);
      const host = this.join(thread);
      this.play(host, this.plan.fault.replacement ?? []);
      this.finish(host);
    } catch (error) {
      if (!(error instanceof RunOver)) this.report.error = error.stack;
    }
    this.baton.endRun();
    throw new RunOver();
  }

  finish(host) {
    this.baton.finish(() => {
      this.play(host, [{ kind: 'listAt' }, ...READ_EVERYTHING, ...PEEK_EVERYTHING]);
      if (this.plan.noteWords) this.play(host, [LIST]);
      if (this.plan.isLogged) this.play(host, [COLLECT, CUT]);
      this.report.audit = auditAtRest(host.store);
      // What unwinds through a dead thread's code must find nothing there to follow.
      if (this.plan.fault) host.store.state.heap.words.fill(0);
    });
  }
}

/** A read after the free then shows at once, rather than only if the block is used again in time. */
function poisonFreedBlocks(heap) {
  const free = heap.free.bind(heap);
  heap.free = (block) => {
    const { words } = heap;
    const end = block + extentWords(words, block) - (isWhole(words, block) ? 0 : 1);
    words.fill(POISON, block + Block.body, end);
    free(block);
  };
}

parentPort.on('message', (run) => {
  random = createRandom(run.plan.seed - thread - 1);
  parentPort.postMessage(new Actor(run).run());
});
parentPort.postMessage('ready');
