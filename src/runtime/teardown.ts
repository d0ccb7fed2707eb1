/** What stopping has to do. Steps run one at a time, the last added first. */
export class Teardown {
  readonly #steps: (() => void | Promise<void>)[] = [];
  #finished: Promise<void> | undefined;

  add(step: () => void | Promise<void>): void {
    this.#steps.unshift(step);
  }

  /** Runs every step once, even after one fails, and then rejects with the first failure. */
  run(): Promise<void> {
    return (this.#finished ??= this.#runSteps());
  }

  async #runSteps(): Promise<void> {
    const failures: unknown[] = [];
    for (const step of this.#steps) {
      try {
        await step();
      } catch (error) {
        failures.push(error);
      }
    }
    if (failures.length > 0) throw failures[0];
  }
}
