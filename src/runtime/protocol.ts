import type { EmbeddedTicket } from '../store/embedded/host.js';
import type { PortTicket } from './acceptor.js';
import type { ServiceOptions } from './options.js';

/** What a worker thread is started with. */
export interface WorkerSetup {
  workerId: number;
  options: ServiceOptions;
  store: EmbeddedTicket;
  port: PortTicket;
  metrics: SharedArrayBuffer;
  logCredit: SharedArrayBuffer;
}

export type WorkerMessage = { type: 'ready' } | { type: 'log'; line: string };

export type SupervisorMessage = { type: 'drain' };
