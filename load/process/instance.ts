import { startServer, type Server } from './server.js';

/** One instance of the service, which can be killed and started again with the same command. */
export class Instance {
  readonly #command: string[];
  readonly #signal: AbortSignal | undefined;
  #server: Server;
  #restart: Promise<void> = Promise.resolve();

  private constructor(server: Server, command: string[], signal?: AbortSignal) {
    this.#server = server;
    this.#command = command;
    this.#signal = signal;
  }

  static async start(command: string[], signal?: AbortSignal): Promise<Instance> {
    return new Instance(await startServer(command, signal), command, signal);
  }

  get urls(): string[] {
    return [this.#server.url];
  }

  /** Settles once any restart has ended. Until then the old port may be another program's. */
  get ready(): Promise<void> {
    return this.#restart;
  }

  /**
   * Sends SIGKILL, and starts it again on a new port. With `killAgainMs`, the first new process gets
   * SIGKILL after so long, or as soon as it listens.
   */
  crash(killAgainMs?: number): Promise<void> {
    return (this.#restart = this.#crash(killAgainMs));
  }

  /** Sends SIGTERM, and starts it again on a new port. */
  restart(): Promise<void> {
    return (this.#restart = this.#server.stop().then(async () => {
      this.#server = await startServer(this.#command, this.#signal);
    }));
  }

  stop(): Promise<void> {
    // A failed restart has been reported, and has left nothing running.
    return this.#restart.then(
      () => this.#server.stop(),
      () => undefined,
    );
  }

  async #crash(killAgainMs?: number): Promise<void> {
    await this.#server.kill();
    if (killAgainMs !== undefined) {
      const timeUp = AbortSignal.timeout(killAgainMs);
      await startServer(this.#command, timeUp).then(
        (server) => server.kill(),
        (error: unknown) => {
          if (!timeUp.aborted) throw error;
        },
      );
    }
    this.#server = await startServer(this.#command, this.#signal);
  }
}
