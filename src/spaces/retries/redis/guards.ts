import { DEFAULT_IDEMPOTENCY_TTL_MS } from '../../../store/bounds.js';
import type { KeySpaces, Operation } from '../../../store/key-spaces.js';
import type { Sequenced } from '../../../store/operations.js';
import type { Client } from '../../../store/redis/client.js';
import type { Guard, Unit } from '../../../store/redis/interpreter.js';
import type { Kept, Retries } from '../../../store/redis/parts.js';
import type { Instruction } from '../../../store/redis/spaces.js';
import { fingerprintOfBatch, fingerprintOfOne, idempotencyRecordKey } from '../record.js';
import { LETTERS } from './index.js';

/** Puts instructions under the guards of `lua.ts`. */
export class RedisRetries implements Retries {
  /** How long a record lasts. */
  readonly ttlMs: number;
  private readonly client: Client;
  private readonly spaces: KeySpaces;

  constructor(client: Client, spaces: KeySpaces) {
    this.ttlMs = client.options.idempotencyTtlMs ?? DEFAULT_IDEMPOTENCY_TTL_MS;
    this.client = client;
    this.spaces = spaces;
  }

  keyed(instructions: Instruction[], operation: Operation, idempotencyKey: string): Unit {
    const fingerprint = fingerprintOfOne(operation, this.spaces);
    const guard = this.keyedGuard(instructions, idempotencyKey, fingerprint);
    return { instructions, guard, needsKey: true };
  }

  keyedBatch(
    instructions: Instruction[],
    operations: readonly Operation[],
    idempotencyKey: string,
  ): Unit {
    const fingerprint = fingerprintOfBatch(operations, this.spaces);
    return { instructions, guard: this.keyedGuard(instructions, idempotencyKey, fingerprint) };
  }

  inSession(instructions: Instruction[], request: Sequenced, position: number, keeps: Kept): Unit {
    const { sequence, fingerprint } = request;
    const guard: Guard = {
      name: 'session',
      space: 'idempotency',
      record: this.sessionName(request, instructions[0].bucket),
      args: { keeps, removes: keeps === 'verdict' ? this.removes(instructions) : undefined },
      shared: { sequence, fingerprint, idempotencyTtlMs: this.ttlMs },
    };
    return { instructions, guard, position };
  }

  /** On a cluster a script reaches one bucket, so each bucket has its own record of the session. */
  sessionName({ session }: Sequenced, bucket: number): string {
    const { layout, options } = this.client;
    return layout.name(LETTERS.sessions, options.isCluster ? bucket : 0, session);
  }

  private keyedGuard(
    instructions: Instruction[],
    idempotencyKey: string,
    fingerprint: string,
  ): Guard {
    const [{ key, bucket }] = instructions;
    const recordKey = idempotencyRecordKey(idempotencyKey, key);
    return {
      name: 'keyed',
      space: 'idempotency',
      record: this.client.layout.name(LETTERS.idempotency, bucket, recordKey),
      args: { fingerprint, removes: this.removes(instructions) },
      shared: { idempotencyTtlMs: this.ttlMs },
    };
  }

  /** Never false, so that the usual case adds nothing to the JSON. */
  private removes(instructions: Instruction[]): true | undefined {
    const isRemoval = ({ space, handler }: Instruction): boolean =>
      handler === this.spaces.modules[space].declaration.keys?.removal;
    return instructions.some(isRemoval) || undefined;
  }
}
