import { idempotencyRecordKey } from '../../spaces/retries/record.js';
import { DEFAULT_IDEMPOTENCY_TTL_MS, MAX_REPLY_BYTES } from '../bounds.js';
import type { Sequenced } from '../operations.js';
import type { Failure } from '../results.js';
import { type Client, failureOf } from './client.js';
import { Fields } from './fields.js';
import type { Instruction } from './instructions.js';
import { SLOT_BY_BUCKET } from './layout.js';
import type { Argument, Reply } from './link.js';
import { ENTRY_BYTES } from './lua/evict.js';
import { INTERPRETER } from './lua.js';

/** About what a counter or a limit takes in Redis, besides its key. */
export const KEY_BYTES = 200;

/**
 * What the session's record holds of a unit: the `reply` of an operation that stands alone, the
 * `verdict` of a transaction, or the `position` of a counted line. Only a `reply` may be that Redis
 * was full: the others are then tried again by a repeat.
 */
type Kept = 'reply' | 'verdict' | 'position';

/** Instructions that take effect all or none. A unit of several must be alone in its program. */
export interface Unit {
  instructions: Instruction[];
  once?: { idempotencyKey: string; fingerprint: string };
  /** Its place in a session's request. All the units of a program are of one request. */
  sequenced?: { request: Sequenced; position: number; keeps: Kept };
  /** An absent key means that nothing was applied, as for a delete on its own. */
  needsKey?: boolean;
}

export type UnitReply =
  | { status: 'applied' | 'replayed'; fields: Fields }
  | { status: 'refused'; index: number; fields: Fields }
  | { status: 'failed'; failure: Failure };

export interface RunMode {
  stopsAtRefusal?: boolean;
  /** Writes nothing. */
  isDryRun?: boolean;
  /** Writes although Redis is full. */
  mayOverfill?: boolean;
  /** Stops before the unit that would take the values in the reply past this. */
  roomBytes?: number;
}

/** Runs units in order, in one script, until `mode` stops it. On a cluster they share a bucket. */
export async function runProgram(
  client: Client,
  units: readonly Unit[],
  mode: RunMode = {},
): Promise<UnitReply[]> {
  const [{ op, bucket }] = units[0].instructions;
  // A lease that is lost, or that nobody hears of, costs only time.
  const mustReplicate = !mode.isDryRun && !op.startsWith('lease.');
  const slot = SLOT_BY_BUCKET[bucket];
  const admitted = mode.isDryRun || admit(client, slot, units);
  if (admitted !== true && !(await admitted))
    return units.map(() => ({ status: 'failed', failure: { outcome: 'out_of_memory' } }));
  try {
    const reply = await client.run({
      script: INTERPRETER,
      slot,
      ...assemble(client, units, mode),
      needsReplicas: (reply) => mustReplicate && (reply as Reply[])[0] === 1,
    });
    return (reply as Reply[][]).slice(1).map(readUnit);
  } catch (error) {
    return units.map(({ instructions }) => {
      const isWrite = mustReplicate && instructions.some(({ writes }) => writes);
      return { status: 'failed', failure: failureOf(error, isWrite) };
    });
  }
}

/** Tells the evictor what these may take in Redis. Only puts wait for room. */
function admit(client: Client, slot: number, units: readonly Unit[]): boolean | Promise<boolean> {
  const evictor = client.evictorOf(client.topology.ownerOf(slot));
  if (evictor === undefined) return true;
  let [bytes, largestValueBytes] = [0, -1];
  for (const { instructions } of units) {
    for (const { writes, space, key, blobs } of instructions) {
      if (writes) bytes += KEY_BYTES + 2 * key.length;
      if (space !== 'cache' || !Buffer.isBuffer(blobs?.[0])) continue;
      // While it is stored, a value is in the request too.
      bytes += ENTRY_BYTES + 2 * blobs[0].length;
      largestValueBytes = Math.max(largestValueBytes, blobs[0].length);
    }
  }
  if (largestValueBytes >= 0) return evictor.admit(bytes, largestValueBytes);
  evictor.charge(bytes);
  return true;
}

function readUnit(reply: Reply[]): UnitReply {
  const fields = new Fields(reply);
  const status = fields.text() as 'applied' | 'replayed' | 'refused';
  return status === 'refused' ? { status, index: fields.number(), fields } : { status, fields };
}

/**
 * The program is ARGV[1], as JSON. It refers to keys and to other arguments by their numbers. Reading
 * JSON is much of what Redis spends, so units that differ only in their keys share one `shape`. For each
 * unit, `places` has its shape and position, and then each instruction's key and unpublished increments.
 */
function assemble(
  { layout, options, clock }: Client,
  units: readonly Unit[],
  mode: RunMode,
): { keys: string[]; args: Argument[] } {
  const numbering =
    (numbers: Map<string, number>) =>
    (text: string): number =>
      numbers.get(text) ?? numbers.set(text, numbers.size + 1).size;
  const [keys, shapes] = [new Map<string, number>(), new Map<string, number>()];
  const [declare, declareShape] = [numbering(keys), numbering(shapes)];
  const args: Argument[] = [''];

  const shapeOfInstruction = ({ op, bucket, noteOf, blobs, args: own }: Instruction): object => ({
    op,
    note: noteOf === undefined ? undefined : declare(layout.name('notes', bucket, noteOf)),
    blob: blobs && args.push(...blobs) - blobs.length + 1,
    ...own,
  });
  const shapeOf = ({ instructions, once, sequenced, needsKey }: Unit): string => {
    const [{ key, bucket }] = instructions;
    const name =
      once && layout.name('idempotency', bucket, idempotencyRecordKey(once.idempotencyKey, key));
    return JSON.stringify({
      instructions: instructions.map(shapeOfInstruction),
      once: name && declare(name),
      fingerprint: once?.fingerprint,
      // On a cluster a script reaches one bucket, so each has its own record of the session.
      session:
        sequenced &&
        declare(layout.name('sessions', options.isCluster ? bucket : 0, sequenced.request.session)),
      keeps: sequenced?.keeps,
      needsKey,
    });
  };

  const places: number[] = [];
  for (const unit of units) {
    const own = unit.instructions.flatMap(({ space, bucket, key, writes }) => [
      declare(layout.name(space, bucket, key)),
      writes && space === 'counters' ? declare(layout.name('unpublished', bucket)) : 0,
    ]);
    places.push(declareShape(shapeOf(unit)), unit.sequenced?.position ?? 0, ...own);
  }
  const program = JSON.stringify({
    places,
    units: units.length,
    sequence: units[0].sequenced?.request.sequence,
    fingerprint: units[0].sequenced?.request.fingerprint,
    now: clock?.(),
    headLength: layout.headLength,
    channel: layout.leaseChannel,
    idempotencyTtlMs: options.idempotencyTtlMs ?? DEFAULT_IDEMPOTENCY_TTL_MS,
    maxReplyBytes: MAX_REPLY_BYTES,
    ...mode,
  });
  args[0] = `{"shapes":[${[...shapes.keys()].join()}],${program.slice(1)}`;
  return { keys: [...keys.keys()], args };
}
