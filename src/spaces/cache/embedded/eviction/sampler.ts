import { randomInt } from 'node:crypto';
import { type Address, NONE } from '../../../../memory/arena.js';
import type { Key } from '../../../../trie/key.js';
import { type Position, positionBefore, walk } from '../../../../trie/walk.js';
import type { Space } from '../../../../store/embedded/state/space.js';

/** Eight cost about 0.4 points of hit ratio on the web trace; more than sixteen gain little. */
const SAMPLE_SIZE = 16;

/** Goes round the cache in the order of its hashes, which makes each run of leaves a fair sample. */
export class Sampler {
  private readonly space: Space;
  private readonly scratch: Key;
  private position: Position;

  constructor(space: Space, scratch: Key) {
    this.space = space;
    this.scratch = scratch;
    this.position = positionBefore(randomInt(space.rootSlots));
  }

  /** Visits every leaf, until `visit` returns false. */
  visitAll(visit: (leaf: Address) => boolean): void {
    walk(this.space.map.trie, positionBefore(0), this.space.rootSlots, this.scratch, visit);
  }

  /** The leaf with the highest score in the next sample. Negative scores are passed over. */
  worst(scoreOf: (leaf: Address) => number): Address {
    const { map, rootSlots } = this.space;
    let worst = NONE;
    let worstScore = -1;
    let sampled = 0;
    const consider = (leaf: Address): boolean => {
      const score = scoreOf(leaf);
      if (score > worstScore) [worst, worstScore] = [leaf, score];
      return score < 0 || ++sampled < SAMPLE_SIZE;
    };
    for (let lap = 0; lap < 2; lap++) {
      if (!walk(map.trie, this.position, rootSlots, this.scratch, consider)) break;
      this.position = positionBefore(0);
    }
    return worst;
  }
}
