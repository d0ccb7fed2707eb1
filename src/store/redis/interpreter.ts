/**
 * Sends programs to the script of `lua.ts`. A program is a list of units, and a unit is one or more
 * instructions that take effect all or none.
 */
import type { SavedSpace } from '../key-spaces.js';
import type { Failure } from '../results.js';
import { type Client, failureOf } from './client.js';
import { Fields } from './fields.js';
import { SLOT_BY_BUCKET } from './layout.js';
import { type Argument, Fault, type Link, type Reply } from './link.js';
import { interpreterScript } from './lua.js';
import type { Script } from './script.js';
import type { Instruction, RedisSpaces } from './spaces.js';

/** One repeat is enough, unless other callers change the keys between the runs. */
const MAX_RUNS = 8;

/** A unit of several instructions must be alone in its program. */
export interface Unit {
  instructions: Instruction[];
  guard?: Guard;
  /** Its place in a longer request, for the guard. */
  position?: number;
  /** An absent key means that nothing was applied, as for a delete on its own. */
  needsKey?: boolean;
}

/** Lua's `guards[name]` gets the unit. It calls `runUnit`, or else answers from its record. */
export interface Guard {
  name: string;
  /** The space whose Lua has the guard. */
  space: SavedSpace;
  /** The name in Redis of `KEYS[unit.record]`. */
  record: string;
  /** Members of `unit`. */
  args: object;
  /** Members of `program`, which are the same for all its units. */
  shared: object;
}

export type UnitReply =
  | { status: 'applied' | 'replayed'; fields: Fields }
  | { status: 'refused'; index: number; fields: Fields }
  | { status: 'failed'; failure: Failure };

export interface ProgramMode {
  stopsAtRefusal?: boolean;
  /** Writes nothing. */
  isDryRun?: boolean;
  /** Writes although Redis is full. */
  mayOverfill?: boolean;
  /** Stops before the unit that would take the values in the reply past this. */
  roomBytes?: number;
}

/** Makes room in Redis for writes. */
export interface RoomKeeper {
  /** Hears of units before they are sent, and may hold them back. False if they can never fit. */
  admit(slot: number, units: readonly Unit[]): boolean | Promise<boolean>;
  /** Checks a master's memory, whatever was written. It never rejects. */
  look(master: Link): Promise<void>;
}

/** To the script's questions: see `lua.ts`. */
type Answers = Record<string, unknown>;

export class Interpreter {
  readonly client: Client;
  readonly spaces: RedisSpaces;
  readonly room: RoomKeeper;
  private readonly script: Script;

  constructor(client: Client, spaces: RedisSpaces, room: RoomKeeper) {
    this.client = client;
    this.spaces = spaces;
    this.room = room;
    this.script = interpreterScript(spaces.list);
  }

  /** Runs units in order, in one script, until `mode` stops it. On a cluster they share a bucket. */
  async run(units: readonly Unit[], mode: ProgramMode = {}): Promise<UnitReply[]> {
    const [{ details, bucket }] = units[0].instructions;
    const mustReplicate = !mode.isDryRun && !details.isExpendable;
    const slot = SLOT_BY_BUCKET[bucket];
    const admitted = mode.isDryRun || this.room.admit(slot, units);
    if (admitted !== true && !(await admitted))
      return units.map(() => ({ status: 'failed', failure: { outcome: 'out_of_memory' } }));
    try {
      let answers: Answers | undefined;
      for (let run = 0; run < MAX_RUNS; run++) {
        const reply = await this.client.run({
          script: this.script,
          slot,
          ...this.assemble(units, mode, answers),
          needsReplicas: (reply) => mustReplicate && Array.isArray(reply) && reply[0] === 1,
        });
        if (Array.isArray(reply)) return reply.slice(1).map((it) => this.readUnit(it as Reply[]));
        answers = { ...answers, ...this.answer(reply as Buffer) };
      }
      throw new Fault('the script kept asking new questions');
    } catch (error) {
      return units.map(({ instructions }) => {
        const isWrite = mustReplicate && instructions.some(({ writes }) => writes);
        return { status: 'failed', failure: failureOf(error, isWrite) };
      });
    }
  }

  private answer(json: Buffer): Answers {
    const questions = Object.entries(JSON.parse(json.toString()) as Record<string, SavedSpace>);
    return Object.fromEntries(
      questions.map(([question, space]) => [question, this.spaces.answer(space, question)]),
    );
  }

  private readUnit(reply: Reply[]): UnitReply {
    const fields = new Fields(reply, this.spaces.codecs);
    const status = fields.text() as 'applied' | 'replayed' | 'refused';
    return status === 'refused' ? { status, index: fields.number(), fields } : { status, fields };
  }

  /**
   * The program is ARGV[1], as JSON. It refers to keys and to other arguments by their numbers.
   * Reading JSON is much of what Redis spends, so units that differ only in their keys share one
   * `shape`. For each unit, `places` has its shape and position, and then each instruction's key and
   * companion.
   */
  private assemble(
    units: readonly Unit[],
    mode: ProgramMode,
    answers: Answers | undefined,
  ): { keys: string[]; args: Argument[] } {
    const { layout, clock } = this.client;
    const numbering =
      (numbers: Map<string, number>) =>
      (text: string): number =>
        numbers.get(text) ?? numbers.set(text, numbers.size + 1).size;
    const [keys, shapes] = [new Map<string, number>(), new Map<string, number>()];
    const [declare, declareShape] = [numbering(keys), numbering(shapes)];
    const args: Argument[] = [''];

    const shapeOfInstruction = ({
      handler,
      details: { blobs, args: own },
    }: Instruction): object => ({
      op: handler,
      blob: blobs && args.push(...blobs) - blobs.length + 1,
      ...own,
    });
    const shapeOf = ({ instructions, guard, needsKey }: Unit): string =>
      JSON.stringify({
        instructions: instructions.map(shapeOfInstruction),
        guard: guard?.name,
        record: guard && declare(guard.record),
        needsKey,
        ...guard?.args,
      });

    const places: number[] = [];
    const uses: Partial<Record<SavedSpace, 1>> = {};
    let shared: object | undefined;
    for (const unit of units) {
      const own: number[] = [];
      for (const { space, bucket, key, details } of unit.instructions) {
        const { companion } = details;
        uses[space] = 1;
        own.push(
          declare(layout.name(this.spaces.letterOf(space), bucket, key)),
          companion ? declare(layout.name(companion.letter, bucket, companion.key)) : 0,
        );
      }
      places.push(declareShape(shapeOf(unit)), unit.position ?? 0, ...own);
      if (unit.guard === undefined) continue;
      uses[unit.guard.space] = 1;
      shared = unit.guard.shared;
    }
    const program = JSON.stringify({
      places,
      units: units.length,
      uses,
      now: clock?.(),
      headLength: layout.headLength,
      channel: layout.leaseChannel,
      answers,
      ...shared,
      ...mode,
    });
    args[0] = `{"shapes":[${[...shapes.keys()].join()}],${program.slice(1)}`;
    return { keys: [...keys.keys()], args };
  }
}
