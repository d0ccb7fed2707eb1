/** What a worker asks of the supervisor, and how it waits for the answers. */
import type { MessagePort } from 'node:worker_threads';
import type { PublicationView } from '../metrics/monitor.js';
import type { Scrape } from '../publish/scrapers.js';
import type {
  PublicationReport,
  SupervisorMessage,
  WorkerMessage,
  WorkerSetup,
} from './protocol.js';

/** A worker's view of the publisher. All workers ask the one supervisor, so they all agree. */
export function viewPublication(supervisor: MessagePort): PublicationView {
  // Answers come in the order of the questions.
  const waiting: ((report: PublicationReport) => void)[] = [];
  supervisor.on('message', (message: SupervisorMessage) => {
    if (message.type === 'publication') waiting.shift()?.(message.report);
  });
  const ask = (scrapes?: Scrape[]): Promise<PublicationReport> =>
    new Promise((resolve) => {
      waiting.push(resolve);
      supervisor.postMessage({ type: 'publication', scrapes } satisfies WorkerMessage);
    });
  const askHealth = oneAtATime(() => ask());
  const askPlain = oneAtATime(() => ask([]));
  const scrapes: Scrape[] = [];
  const askForScrapes = oneAtATime(() => ask(scrapes.splice(0)));
  return {
    health: async () => (await askHealth()).health,
    scrape(by) {
      if (by === undefined) return askPlain();
      scrapes.push(by);
      return askForScrapes();
    },
  };
}

/**
 * Callers who come during a call share the next one. Sharing the current one could give them
 * figures older than those that another worker has already sent.
 */
function oneAtATime<T>(call: () => Promise<T>): () => Promise<T> {
  let current: Promise<unknown> = Promise.resolve();
  let next: Promise<T> | undefined;
  return () =>
    (next ??= current.then(() => {
      next = undefined;
      const answer = call();
      current = answer.then(() => {});
      return answer;
    }));
}

/**
 * A worker's side of `--fault-injection`. For an unknown id, the function resolves to false. For
 * another worker, it resolves to true once that has exited. For the caller itself, it resolves to
 * true at once.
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
