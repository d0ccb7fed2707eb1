/** A small generator whose whole run follows from `seed`. Plain JavaScript, so threads can use it. */
export function createRandom(seed) {
  let state = seed | 0;
  const below = (limit) => {
    state = (state + 0x9e3779b9) | 0;
    let mixed = Math.imul(state ^ (state >>> 16), 0x85ebca6b);
    mixed = Math.imul(mixed ^ (mixed >>> 13), 0xc2b2ae35);
    return ((mixed ^ (mixed >>> 16)) >>> 0) % limit;
  };
  return {
    below,
    oneIn: (odds) => below(odds) === 0,
    pick: (choices) => choices[below(choices.length)],
    /** Long runs repeat, at a period that no block size shares. */
    bytes: (length) =>
      Buffer.alloc(
        length,
        Buffer.alloc(61).map(() => below(256)),
      ),
  };
}
