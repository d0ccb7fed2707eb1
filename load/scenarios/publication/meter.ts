import { randomInt, randomUUID } from 'node:crypto';
import type { Caller } from '../../proof/caller.js';
import { jsonOf, unexpected } from '../../proof/http.js';

export const INCREMENTS_PER_REQUEST = 50;
const KEYS = 3000;

/** Raises, lowers, sets, deletes and expires counters, and adds up the acknowledged increments. */
export class Meter {
  readonly totals = new Map<string, number>();
  increments = 0;
  readonly #caller: Caller;
  readonly #isKeyed: boolean;

  constructor(caller: Caller, isKeyed: boolean) {
    this.#caller = caller;
    this.#isKeyed = isKeyed;
  }

  async sendBatch(): Promise<void> {
    const increments = Array.from({ length: INCREMENTS_PER_REQUEST }, () => ({
      op: 'counter.increment',
      key: randomKey(),
      by: randomInt(-2, 10),
      ttl: randomInt(10) === 0 ? `${randomInt(1, 200)}ms` : undefined,
      idempotencyKey: this.#isKeyed ? randomUUID() : undefined,
    }));
    const ops = [
      ...increments,
      { op: 'counter.delete', key: randomKey() },
      { op: 'counter.delete', key: increments[0].key },
      { op: 'counter.set', key: randomKey(), value: randomInt(1000) },
    ];
    const body = JSON.stringify({ ops });
    const reply = await this.#caller.send({ method: 'POST', path: '/v1/batch', body });
    const results = jsonOf(reply).results as { status: number }[];
    for (const [index, { key, by }] of increments.entries()) {
      const { status } = results[index];
      if (status !== 200) throw unexpected(reply, `200 and not ${status} for op ${index}`);
      this.totals.set(key, (this.totals.get(key) ?? 0) + by);
      this.increments++;
    }
  }
}

/** A few keys are hot, and most are not. */
function randomKey(): string {
  return `meter:${randomInt(randomInt(1, KEYS))}`;
}
