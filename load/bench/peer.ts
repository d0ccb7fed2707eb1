/** A server to measure. */
export interface Peer {
  readonly name: string;
  /** `pinned` turns a command into one that runs on the servers' core. */
  start(pinned: (command: string[]) => string[]): Promise<RunningPeer>;
}

export interface RunningPeer {
  /** Every process whose CPU time counts against this peer. */
  readonly pids: number[];
  /** The request that adds 1. */
  readonly increment: { readonly method: string; readonly url: string };
  /** How many increments the peer says that it has applied. */
  readCount(): Promise<number>;
  stop(): Promise<void>;
}
