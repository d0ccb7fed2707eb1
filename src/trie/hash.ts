/** Hashes a key given as zero-padded words. Each `round` is an independent function. */
export type Hasher = (words: Int32Array, byteLength: number, round: number) => number;

/** Two unsigned 32-bit numbers. */
export type HashSeed = readonly [number, number];

const FINAL_ROUNDS = 3;

/**
 * The HalfSipHash-1-3 construction. It is keyed, so callers who choose keys cannot choose
 * collisions, and it needs only 32-bit arithmetic.
 */
export function seededHasher(seed: HashSeed): Hasher {
  const seed0 = seed[0] | 0;
  const seed1 = seed[1] | 0;
  return (words, byteLength, round) => {
    let v0 = seed0 ^ round;
    let v1 = seed1;
    let v2 = v0 ^ 0x6c796765;
    let v3 = v1 ^ 0x74656462;
    const last = byteLength >>> 2;
    for (let i = 0; i <= last + FINAL_ROUNDS; i++) {
      let message = 0;
      if (i < last) message = words[i];
      else if (i === last) message = words[i] | (byteLength << 24);
      else if (i === last + 1) v2 ^= 0xff;
      v3 ^= message;
      v0 = (v0 + v1) | 0;
      v1 = ((v1 << 5) | (v1 >>> 27)) ^ v0;
      v0 = (v0 << 16) | (v0 >>> 16);
      v2 = (v2 + v3) | 0;
      v3 = ((v3 << 8) | (v3 >>> 24)) ^ v2;
      v0 = (v0 + v3) | 0;
      v3 = ((v3 << 7) | (v3 >>> 25)) ^ v0;
      v2 = (v2 + v1) | 0;
      v1 = ((v1 << 13) | (v1 >>> 19)) ^ v2;
      v2 = (v2 << 16) | (v2 >>> 16);
      v0 ^= message;
    }
    return v1 ^ v3;
  };
}
