const REQUESTS_PER_ENTRY = 50;
const LOOP_SHARE = 1.25;
const ZIPF = { keysPerEntry: 20, exponent: 0.9, requestsPerEntryBetweenScans: 8 } as const;

/** Synthetic traces for a cache of `entries`. Each is the same every time. */
export const WORKLOADS: Record<string, (entries: number) => string[]> = {
  loop(entries) {
    const keys = Math.ceil(entries * LOOP_SHARE);
    return Array.from({ length: entries * REQUESTS_PER_ENTRY }, (_, at) => `loop:${at % keys}`);
  },

  /** Popular keys, interrupted by runs of one cacheful of keys that never come again. */
  'zipf-scans'(entries) {
    const drawRank = zipf(entries * ZIPF.keysPerEntry);
    const scanFrom = entries * ZIPF.requestsPerEntryBetweenScans;
    return Array.from({ length: entries * REQUESTS_PER_ENTRY }, (_, at) =>
      at % (scanFrom + entries) < scanFrom ? `zipf:${drawRank()}` : `scan:${at}`,
    );
  },
};

/** Inverts the continuous power law, on numbers from a fixed Lehmer generator. */
function zipf(keys: number): () => number {
  const modulus = 2 ** 31 - 1;
  const power = 1 - ZIPF.exponent;
  let state = 1;
  return () => {
    state = (state * 48271) % modulus;
    return Math.floor((1 + (state / modulus) * ((keys + 1) ** power - 1)) ** (1 / power));
  };
}
