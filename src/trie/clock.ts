/** Whole milliseconds since 1970. It never goes back, and all threads agree on it. */
export type Clock = () => number;
