/**
 * How connections reach the workers. There are three ways: on Linux the workers share the listening
 * socket; in portable mode the supervisor transfers each connection, or else a single worker listens.
 */
import type { Server } from 'node:net';
import type { MessagePort } from 'node:worker_threads';
import { acceptInTurn, SharedPort } from './shared-port.js';
import { listenWhenTold, SingleWorkerPort } from './single-worker-port.js';
import { probeTransfer, receiveConnections, TransferPort } from './transfer-port.js';
import type { Port, PortHandle, PortKind } from './types.js';

export interface PortPlan {
  kind: PortKind;
  workers: number;
  /** Why it is in portable mode, if it is. */
  reason?: string;
}

/** Sharing a socket between threads rests on how Node behaves on Linux, and is tried nowhere else. */
export async function planPort(
  { portable, workers }: { portable?: boolean; workers: number },
  platform = process.platform,
): Promise<PortPlan> {
  if (platform === 'linux' && !portable) return { kind: 'shared', workers };
  const cause = platform === 'linux' ? '--portable is set' : `the system is ${platform}`;
  const failure: NodeJS.ErrnoException | undefined = await probeTransfer();
  if (failure === undefined) return { kind: 'transfer', workers, reason: cause };
  const detail = typeof failure.code === 'string' ? failure.code : failure.name;
  return {
    kind: 'single',
    workers: 1,
    reason: `${cause}, and Node ${process.versions.node} could not transfer a socket to a thread (${detail}); that takes Node 24.21 or later`,
  };
}

/** The supervisor's side. `onError` hears of a connection that was lost on its way to a worker. */
export function openPort(
  kind: PortKind,
  { host, port, workers }: { host: string; port: number; workers: number },
  onError: (error: unknown) => void,
): Promise<Port> {
  switch (kind) {
    case 'shared':
      return SharedPort.open(host, port, workers);
    case 'transfer':
      return TransferPort.open(host, port, onError);
    case 'single':
      return SingleWorkerPort.open(host, port);
  }
}

/** A worker's side: gives `server` its connections. Resolves to the function that ends that. */
export async function takeConnections(
  server: Server,
  handle: PortHandle,
  workerId: number,
  supervisor: MessagePort,
): Promise<() => void> {
  switch (handle.kind) {
    case 'shared':
      return acceptInTurn(server, handle, workerId);
    case 'transfer':
      return receiveConnections(server, supervisor);
    case 'single':
      return listenWhenTold(server, supervisor);
  }
}
