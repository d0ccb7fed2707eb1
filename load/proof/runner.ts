/**
 * What every scenario uses: sending the load, checking the replies, and reporting the result.
 */
import { messageOf } from '../command.js';
import { Fleet } from '../process/fleet.js';
import { Instance } from '../process/instance.js';
import type { Observer } from './drive.js';
import type { Target } from './http.js';
import { type Layout, type Outcome, type Scenario, Skip, type Stage } from './scenario.js';
import { Session } from './session.js';

/**
 * A service that is already running, or the command that starts one. With a `fleet`, a scenario
 * runs on that fleet. If the scenario needs flags, it gets a new fleet of the same size on the same
 * Redis.
 */
export type Service =
  | Target
  | { readonly command: string[]; readonly fleet?: Fleet; readonly mayHaveOneWorker?: boolean };

export interface Result {
  readonly scenario: Scenario;
  readonly status: 'ok' | 'FAILED' | 'skipped' | 'interrupted';
  /** Absent if the scenario did not get as far as its audit. */
  readonly outcome?: Outcome;
  readonly problems: string[];
  readonly skipReason?: string;
}

/** Runs one scenario, then stops its service or deletes its keys, however the scenario ended. */
export async function runScenario(
  scenario: Scenario,
  requests: number,
  service: Service,
  observer: Observer = {},
): Promise<Result> {
  if (observer.signal?.aborted) return { scenario, status: 'interrupted', problems: [] };
  const cleanUps: (() => Promise<void>)[] = [];
  const defer: Stage['defer'] = (cleanUp) => void cleanUps.push(async () => cleanUp());

  /** A scenario may stop its service itself, and then the clean-up has only to wait for that. */
  function deferStop(running: { stop(): Promise<void> }): () => Promise<void> {
    let stopped: Promise<void> | undefined;
    const stop = (): Promise<void> => (stopped ??= running.stop());
    defer(stop);
    return stop;
  }

  async function start(command: string[], layout?: Layout): Promise<Session> {
    if (!layout) {
      const instance = await Instance.start(command, observer.signal);
      const mayHaveOneWorker = 'command' in service && service.mayHaveOneWorker;
      return new Session(instance, observer, deferStop(instance), mayHaveOneWorker);
    }
    const fleet = new Fleet(layout.redis, observer.signal);
    const stop = deferStop(fleet);
    await fleet.start(layout.flags.map((own) => [...command, ...own]));
    return new Session(fleet, observer, stop);
  }

  async function open(serviceFlags: string[] = [], layout?: Layout): Promise<Session> {
    if ('command' in service) {
      const { command, fleet } = service;
      if (fleet && !layout && serviceFlags.length === 0) return new Session(fleet, observer);
      layout ??= fleet && { redis: fleet.redis, flags: fleet.urls.map(() => []) };
      return start([...command, ...serviceFlags], layout);
    }
    if (serviceFlags.length > 0) throw new Skip('needs a service of its own; run it without --url');
    const session = new Session(service, observer);
    defer(() => session.deleteKeys());
    return session;
  }

  let outcome: Outcome | undefined;
  let problems: string[];
  let skipReason: string | undefined;
  try {
    outcome = await scenario.run({ requests, open, defer });
    problems = [...outcome.measurement.problems, ...outcome.problems];
  } catch (error) {
    if (error instanceof Skip) skipReason = error.message;
    problems = skipReason ? [] : [messageOf(error)];
  }
  for (const cleanUp of cleanUps.reverse()) {
    // First, so that a long list of discrepancies cannot push it out of the report.
    await cleanUp().catch((error) => problems.unshift(messageOf(error)));
  }
  if (problems.length === 0)
    return { scenario, status: skipReason ? 'skipped' : 'ok', outcome, problems, skipReason };
  return {
    scenario,
    status: observer.signal?.aborted ? 'interrupted' : 'FAILED',
    outcome,
    problems,
  };
}
