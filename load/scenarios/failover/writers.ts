import { randomUUID } from 'node:crypto';
import type { RedisNode } from '../../process/redis.js';
import type { Ledger } from '../../proof/audit.js';
import type { Caller } from '../../proof/caller.js';
import { expectStatus, valueOf } from '../../proof/http.js';
import type { Job } from '../../proof/job-group.js';
import type { Session } from '../../proof/session.js';

const CLIENTS_PER_COUNTER = 8;
const MAX_TRIES = 100;

/** Clients of one instance, which raise two counters under idempotency keys. */
export class Writers {
  /** The counter on the master that will be killed. */
  readonly onKilledMaster: Ledger;
  /** The counter on another master. */
  readonly onOtherMaster: Ledger;
  /** From the kill until the first increment of `onKilledMaster` that the new master made. */
  outageMs: number | undefined;
  readonly #caller: Caller;
  readonly #url: string;
  #killedMs = Infinity;

  /** Makes counters until there is one on `master` and one elsewhere. */
  static async open(
    session: Session,
    caller: Caller,
    url: string,
    master: RedisNode,
  ): Promise<Writers> {
    let onKilledMaster: Ledger | undefined;
    let onOtherMaster: Ledger | undefined;
    for (let tries = 0; tries < MAX_TRIES; tries++) {
      const counter = session.newCounter();
      const path = `/v1/counters/${counter.key}?value=0`;
      expectStatus(await caller.send({ method: 'PUT', path }, url), 200);
      // A longer key with this start would be a later one, so it does not exist yet.
      const found = (await master.call('KEYS', `*${counter.key}*`)) as string[];
      if (found.length > 0) onKilledMaster = counter;
      else onOtherMaster = counter;
      if (onKilledMaster && onOtherMaster)
        return new Writers(caller, url, onKilledMaster, onOtherMaster);
    }
    throw new Error('the counters are not spread over the masters');
  }

  private constructor(caller: Caller, url: string, onKilledMaster: Ledger, onOtherMaster: Ledger) {
    this.#caller = caller;
    this.#url = url;
    this.onKilledMaster = onKilledMaster;
    this.onOtherMaster = onOtherMaster;
  }

  jobs(): Job[] {
    return [this.onKilledMaster, this.onOtherMaster].flatMap((counter) =>
      Array<Job>(CLIENTS_PER_COUNTER).fill(() => this.#increment(counter)),
    );
  }

  noteKill(killedMs: number): void {
    this.#killedMs = killedMs;
  }

  async #increment(counter: Ledger): Promise<void> {
    const sentMs = performance.now();
    const path = `/v1/counters/${counter.key}`;
    const headers = { 'idempotency-key': randomUUID() };
    const reply = await this.#caller.send({ method: 'POST', path, headers }, this.#url);
    counter.replies.push(valueOf(reply));
    // A reply to an earlier request may have been on its way at the kill.
    if (counter === this.onKilledMaster && sentMs > this.#killedMs) {
      this.outageMs ??= performance.now() - this.#killedMs;
    }
  }
}
