import { mkdtemp, rm } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import type { SharedRedis } from '../process/fleet.js';
import type { Audit } from './audit.js';
import type { Measurement, Session } from './session.js';

export interface Scenario {
  /** What `--only` takes. */
  readonly name: string;
  readonly summary: string;
  /** A soak is the same as a full run unless it says otherwise. */
  readonly requests: { readonly full: number; readonly quick: number; readonly soak?: number };
  /** A control loses updates on purpose, so its increments stay out of the proof's total. */
  readonly isControl?: boolean;
  run(stage: Stage): Promise<Outcome>;
}

/** Thrown by a scenario that cannot run here. Its message says what it needs. */
export class Skip extends Error {}

export interface Stage {
  /** About how many requests to send. */
  readonly requests: number;
  /**
   * Starts a service for this scenario, with these flags added. Under `--url` it uses that service
   * instead, and a scenario that needs flags is skipped. The runner closes what was opened.
   */
  open(serviceFlags?: string[], layout?: Layout): Promise<Session>;
  /** Has this run after the scenario, however it ends. What was opened later is closed first. */
  defer(cleanUp: () => Promise<void> | void): void;
}

/** Several instances on one Redis. */
export interface Layout {
  readonly redis: SharedRedis;
  /** Each instance's own flags. */
  readonly flags: string[][];
}

export interface Outcome extends Audit {
  readonly measurement: Measurement;
  /** Figures that the table has no column for. */
  readonly notes?: string[];
}

/** A temporary folder that is removed after the scenario. */
export async function newFolder(stage: Stage): Promise<string> {
  const folder = await mkdtemp(join(tmpdir(), 'tallycache-load-'));
  stage.defer(() => rm(folder, { recursive: true }));
  return folder;
}

/** A control passes only if the check found a loss. `what` names the thing that must get lost. */
export function judgeControl(outcome: Outcome, what: string): Outcome {
  const isDetected = outcome.lost > 0 && outcome.problems.length > 0;
  const problems = isDetected ? [] : [`the check found no lost ${what} where there must be some`];
  return { ...outcome, problems };
}
