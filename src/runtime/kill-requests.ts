import type { MessagePort } from 'node:worker_threads';
import type { SupervisorMessage, WorkerMessage, WorkerSetup } from './protocol.js';

/**
 * A worker's side of `--fault-injection`. The function resolves to false for an unknown id, and to
 * true once the target has exited; or at once, when the target is the caller.
 */
export function createKiller(
  supervisor: MessagePort,
  { workerId, options }: WorkerSetup,
): (targetId: number) => Promise<boolean> {
  const waiting = new Map<number, (killed: boolean) => void>();
  let requests = 0;
  supervisor.on('message', (message: SupervisorMessage) => {
    if (message.type !== 'killed') return;
    waiting.get(message.requestId)?.(true);
    waiting.delete(message.requestId);
  });

  return async (targetId) => {
    if (!Number.isInteger(targetId) || targetId < 0 || targetId >= options.workers) return false;
    const request = { type: 'kill', targetId, requestId: requests++ } satisfies WorkerMessage;
    if (targetId === workerId) {
      // The caller's reply is written in this turn of the event loop, so it leaves first.
      setImmediate(() => supervisor.postMessage(request));
      return true;
    }
    supervisor.postMessage(request);
    return new Promise((resolve) => waiting.set(request.requestId, resolve));
  };
}
