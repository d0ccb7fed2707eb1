import type { Client } from '../../../store/redis/client.js';
import type { Interpreter } from '../../../store/redis/interpreter.js';
import { Link } from '../../../store/redis/link.js';
import type { Leases } from '../../../store/redis/parts.js';
import type { LeaseEnd } from '../../../store/store.js';
import { LETTERS } from './index.js';

/** Pub/sub promises no delivery, so a waiter looks at least this often. */
const MAX_SLEEP_MS = 5000;

interface Watch {
  readonly key: string;
  readonly lease: string;
  readonly waiters: Set<(end: LeaseEnd) => void>;
  timer?: NodeJS.Timeout;
}

/** One thread's waiters. The script that ends a lease publishes its id, and they look then. */
export class LeaseWatcher implements Leases {
  private readonly interpreter: Interpreter;
  private readonly client: Client;
  private readonly watches = new Map<string, Watch>();
  private subscriber: Link | undefined;
  private isClosed = false;

  constructor(interpreter: Interpreter) {
    this.interpreter = interpreter;
    this.client = interpreter.client;
  }

  awaitEnd(key: string, lease: string, signal: AbortSignal): Promise<LeaseEnd> {
    if (signal.aborted) return Promise.resolve({ ended: false });
    const known = this.watches.get(lease);
    const watch: Watch = known ?? { key, lease, waiters: new Set() };
    if (known === undefined) {
      this.watches.set(lease, watch);
      void this.look(watch);
    }
    return new Promise((resolve) => {
      const leave = (end: LeaseEnd): void => {
        signal.removeEventListener('abort', onAbort);
        watch.waiters.delete(leave);
        resolve(end);
        if (watch.waiters.size > 0) return;
        clearTimeout(watch.timer);
        this.watches.delete(lease);
      };
      const onAbort = (): void => leave({ ended: false });
      watch.waiters.add(leave);
      signal.addEventListener('abort', onAbort);
    });
  }

  close(): void {
    this.isClosed = true;
    this.subscriber?.close();
  }

  private subscribe(): void {
    const { topology, layout, options } = this.client;
    // Any node of a cluster hears what is published on the others.
    const node = topology.masters().find(({ isUp }) => isUp);
    if (node === undefined || this.isClosed) return;
    const link = (this.subscriber = new Link(node.address, options));
    const lookAtAll = (): void => this.watches.forEach((watch) => void this.look(watch));
    link.redis.on('message', (_channel, lease) => {
      const watch = this.watches.get(lease);
      if (watch) void this.look(watch);
    });
    let wasReady = false;
    link.redis.once('ready', () => {
      wasReady = true;
      link.send('subscribe', [layout.leaseChannel]).then(lookAtAll, () => {});
    });
    link.redis.once('close', () => {
      link.close();
      this.subscriber = undefined;
      if (wasReady) lookAtAll();
    });
  }

  /** If Redis cannot say, the wait ends too: the waiters ask for the lease, and learn why not. */
  private async look(watch: Watch): Promise<void> {
    if (this.subscriber === undefined) this.subscribe();
    const { key, lease } = watch;
    const instruction = this.interpreter.spaces.instruction('lease.look', 'cache', key, {
      args: { lease },
      companion: { letter: LETTERS.notes, key: lease },
      isExpendable: true,
    });
    const [reply] = await this.interpreter
      .run([{ instructions: [instruction] }])
      .catch(() => [undefined]);
    if (this.watches.get(lease) !== watch) return;
    const fields = reply?.status === 'applied' ? reply.fields : undefined;
    const leftMs = fields?.number() ?? 0;
    if (leftMs > 0) {
      clearTimeout(watch.timer);
      watch.timer = setTimeout(() => void this.look(watch), Math.min(leftMs, MAX_SLEEP_MS));
      return;
    }
    const note = fields?.isAtEnd === false ? fields.text() : undefined;
    for (const leave of watch.waiters) leave({ ended: true, note });
  }
}
