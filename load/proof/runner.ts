import { messageOf } from '../command.js';
import { startServer } from '../process/server.js';
import type { Observer } from './drive.js';
import type { Target } from './http.js';
import type { Outcome, Scenario } from './scenario.js';
import { Session } from './session.js';

/** A service that is already running, or the command that starts one. */
export type Service = Target | { readonly command: string[] };

export interface Result {
  readonly scenario: Scenario;
  readonly status: 'ok' | 'FAILED' | 'skipped' | 'interrupted';
  /** Absent if the scenario did not get as far as its audit. */
  readonly outcome?: Outcome;
  readonly problems: string[];
}

class NeedsOwnService extends Error {}

/** Runs one scenario, then stops its service or deletes its keys, however the scenario ended. */
export async function runScenario(
  scenario: Scenario,
  requests: number,
  service: Service,
  observer: Observer = {},
): Promise<Result> {
  if (observer.signal?.aborted) return { scenario, status: 'interrupted', problems: [] };
  const cleanUps: (() => Promise<void>)[] = [];

  async function open(serviceFlags: string[] = []): Promise<Session> {
    if ('command' in service) {
      const server = await startServer([...service.command, ...serviceFlags], observer.signal);
      let stopped: Promise<void> | undefined;
      const stop = (): Promise<void> => (stopped ??= server.stop());
      cleanUps.push(stop);
      return new Session({ urls: [server.url] }, observer, stop);
    }
    if (serviceFlags.length > 0) throw new NeedsOwnService();
    const session = new Session(service, observer);
    cleanUps.push(() => session.deleteKeys());
    return session;
  }

  let outcome: Outcome | undefined;
  let problems: string[];
  try {
    outcome = await scenario.run({ requests, open });
    problems = [...outcome.measurement.problems, ...outcome.problems];
  } catch (error) {
    if (error instanceof NeedsOwnService) return { scenario, status: 'skipped', problems: [] };
    problems = [messageOf(error)];
  }
  for (const cleanUp of cleanUps) {
    // First, so that a long list of discrepancies cannot push it out of the report.
    await cleanUp().catch((error) => problems.unshift(messageOf(error)));
  }
  if (problems.length === 0) return { scenario, status: 'ok', outcome, problems };
  return {
    scenario,
    status: observer.signal?.aborted ? 'interrupted' : 'FAILED',
    outcome,
    problems,
  };
}
