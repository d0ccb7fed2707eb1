/** Many units of one instruction each, in few round trips. */
import type { Result } from '../key-spaces.js';
import { isFailure } from '../results.js';
import type { Stopped } from '../store.js';
import type { Interpreter, ProgramMode, Unit, UnitReply } from './interpreter.js';

/** Holds a script to a few milliseconds, in which Redis serves nobody else. */
const UNITS_PER_ROUND = 512;

export function resultOf(reply: UnitReply): Result {
  return reply.status === 'failed' ? reply.failure : reply.fields.result();
}

function groupOf({ client }: Interpreter, { instructions }: Unit): number {
  return client.options.isCluster ? instructions[0].bucket : 0;
}

/**
 * Runs a script for each bucket, all at once. Units of one key are in one script, so no redirection
 * can change their order. With `bytesPerUnit`, some units may be left without a reply, and not run.
 */
export async function runSpread(
  interpreter: Interpreter,
  units: readonly Unit[],
  mode: ProgramMode & { bytesPerUnit?: number } = {},
): Promise<(UnitReply | undefined)[]> {
  const { bytesPerUnit, ...rest } = mode;
  const replies = new Array<UnitReply | undefined>(units.length).fill(undefined);
  for (let start = 0; start < units.length; start += UNITS_PER_ROUND) {
    const groups = new Map<number, number[]>();
    for (let at = start; at < Math.min(start + UNITS_PER_ROUND, units.length); at++) {
      const group = groupOf(interpreter, units[at]);
      if (!groups.get(group)?.push(at)) groups.set(group, [at]);
    }
    const running = [...groups.values()].map(async (places) => {
      const roomBytes = bytesPerUnit && bytesPerUnit * places.length;
      const own = places.map((at) => units[at]);
      const got = await interpreter.run(own, { ...rest, roomBytes });
      got.forEach((reply, index) => (replies[places[index]] = reply));
      return got.length === own.length;
    });
    if ((await Promise.all(running)).includes(false)) break;
  }
  return replies;
}

/**
 * Applies units up to the first that is refused or fails, and none after it. `isSafe` is given the
 * result of a dry run, and says whether the unit would still pass after other callers' writes.
 */
export async function runUntilRefused(
  interpreter: Interpreter,
  units: readonly Unit[],
  isSafe: (result: Result) => boolean,
): Promise<Stopped> {
  for (let start = 0; start < units.length; start += UNITS_PER_ROUND) {
    const round = units.slice(start, start + UNITS_PER_ROUND);
    const runs = splitIntoRuns(interpreter, round);
    const isSpread = runs.length > 2 && (await isSureToPass(interpreter, round, isSafe));
    const { applied, cause } = await (isSpread
      ? applyAtOnce(interpreter, round)
      : inTurn(interpreter, runs));
    if (cause) return { applied: start + applied, cause };
  }
  return { applied: units.length };
}

/** Neighbours that one script can take. */
function splitIntoRuns(interpreter: Interpreter, units: readonly Unit[]): Unit[][] {
  const runs: Unit[][] = [];
  for (const unit of units) {
    const run = runs.at(-1);
    if (run && groupOf(interpreter, run[0]) === groupOf(interpreter, unit)) run.push(unit);
    else runs.push([unit]);
  }
  return runs;
}

async function inTurn(interpreter: Interpreter, runs: readonly Unit[][]): Promise<Stopped> {
  let applied = 0;
  for (const run of runs) {
    for (const reply of await interpreter.run(run, { stopsAtRefusal: true })) {
      if (reply.status !== 'applied') return { applied, cause: resultOf(reply) };
      applied++;
    }
  }
  return { applied };
}

/** No script can stop those of other slots, so they run side by side only after a dry run. */
async function isSureToPass(
  interpreter: Interpreter,
  units: readonly Unit[],
  isSafe: (result: Result) => boolean,
): Promise<boolean> {
  const replies = await runSpread(interpreter, units, { isDryRun: true });
  return replies.every((reply) => reply?.status === 'applied' && isSafe(reply.fields.result()));
}

/** The dry run found room, so this may pass `maxmemory`, by one round at most. */
async function applyAtOnce(interpreter: Interpreter, units: readonly Unit[]): Promise<Stopped> {
  const replies = (await runSpread(interpreter, units, { mayOverfill: true })) as UnitReply[];
  const applied = replies.findIndex(({ status }) => status !== 'applied');
  if (applied < 0) return { applied: units.length };
  const rest = replies.slice(applied).map(resultOf);
  const isExact = rest.every((each) => isFailure(each) && each.outcome === 'store_unavailable');
  return { applied, cause: { outcome: isExact ? 'store_unavailable' : 'outcome_unknown' } };
}
