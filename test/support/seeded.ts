import { randomInt } from 'node:crypto';
import { createRandom } from './random.js';

/** A test body that draws a new seed on each run, and names it if it fails. */
export function seeded(body) {
  return async () => {
    const seed = Number(process.env.TALLYCACHE_SEED ?? randomInt(2 ** 31));
    if (!Number.isInteger(seed)) throw new Error('TALLYCACHE_SEED must be a whole number');
    try {
      await body(createRandom(seed), seed);
    } catch (error) {
      error.message += `\nReplay with TALLYCACHE_SEED=${seed}`;
      throw error;
    }
  };
}
