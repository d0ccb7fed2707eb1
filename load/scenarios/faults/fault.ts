import { until } from '../../process/until.js';
import type { Caller, FailureKind } from '../../proof/caller.js';
import type { Observer } from '../../proof/drive.js';
import { type Job, JobGroup } from '../../proof/job-group.js';
import type { Scenario } from '../../proof/scenario.js';
import type { Session } from '../../proof/session.js';

const REPLIES_BETWEEN_INJECTIONS = 300;
/** A load with faults ends after so many injections, not after so many requests. */
export const REQUESTS_PER_INJECTION = 1000;

/** Something that goes wrong again and again during a load. */
export interface Fault {
  /** Goes wrong once, and waits until that is repaired. Gives up if the jobs are ending. */
  inject(jobGroup: JobGroup): Promise<void>;
  /** What was done. A fault that no request met proves nothing, so that is a problem. */
  report(): { note: string; problems: string[] };
}

export interface FaultKind {
  readonly expectedFailures: readonly FailureKind[];
  new (session: Session, caller: Caller): Fault;
}

export function injections(quick: number, full: number, soak: number): Scenario['requests'] {
  const each = REQUESTS_PER_INJECTION;
  return { quick: quick * each, full: full * each, soak: soak * each };
}

/**
 * Repeats `jobs` until `done` reaches `requests`. With a `fault`, it injects that beside them, and
 * `requests` stands for a number of injections instead.
 */
export function runWithFault(
  observer: Observer,
  jobs: Job[],
  requests: number,
  done: () => number,
  fault: Fault | undefined,
): Promise<void> {
  if (!fault) return JobGroup.untilTotal(observer, done, requests).run(jobs);
  let injected = 0;
  const jobGroup = JobGroup.untilTotal(observer, () => injected * REQUESTS_PER_INJECTION, requests);
  return jobGroup.run([...jobs, () => fault.inject(jobGroup).then(() => void injected++)]);
}

/** Waits for more replies, so that a fault hits a service that is at work. */
export function letLoadRun(
  caller: Caller,
  jobGroup: JobGroup,
  replies = REPLIES_BETWEEN_INJECTIONS,
): Promise<void> {
  const due = caller.replies + replies;
  return until('the load to go on', () => jobGroup.isEnding || caller.replies >= due);
}
