import type { Duplex } from 'node:stream';
import type { RouteName } from '../context.js';
import { problemReply } from '../replies/problem.js';
import type { Reply } from '../replies/reply.js';
import type { Route } from '../route.js';
import { BodyReservation, NO_ROOM, SMALL_BYTES } from './body-reservation.js';
import type { Capacity } from './capacity.js';
import { TRANSFER_TIMEOUT_MS } from './slow-readers.js';

export interface AdmittedReply extends Reply {
  /** On a large reply. The transport calls it once it has written the reply to `socket`. */
  onWritten?: (socket: Duplex) => void;
}

interface SharedReservation {
  reservation: BodyReservation;
  readers: number;
}

/** Counts large replies against the body memory until the system has taken them. */
export class LargeReplies {
  private readonly capacity: Capacity;
  private readonly refusable: ReadonlySet<RouteName>;
  /** Callers who waited for one load share its bytes, which count once. */
  private readonly shared = new WeakMap<Buffer, SharedReservation>();

  constructor(capacity: Capacity, routes: readonly Route[]) {
    this.capacity = capacity;
    this.refusable = new Set(routes.filter((it) => it.hasRefusableReplies).map(({ name }) => name));
  }

  /**
   * Gives the reply to send, which is a 503 if this one has no room. Call it just before the write:
   * of many replies that are ready together, those that the system takes at once then never add up.
   */
  admit(route: RouteName, reply: Reply): AdmittedReply {
    const { body } = reply;
    if (body === undefined || body.length <= SMALL_BYTES) return reply;
    const held = this.reservationOf(body);
    const bytes = Buffer.byteLength(body);
    if (!this.mayRefuse(route)) {
      held.reservation.forceGrowTo(bytes);
    } else if (!held.reservation.growTo(bytes)) {
      this.capacity.add('refusedReplies');
      return problemReply(NO_ROOM);
    }
    held.readers++;
    return { ...reply, onWritten: (socket) => this.releaseWhenSent(held, socket) };
  }

  private reservationOf(body: string | Buffer): SharedReservation {
    const fresh = { reservation: new BodyReservation(this.capacity), readers: 0 };
    if (typeof body === 'string') return fresh;
    const held = this.shared.get(body) ?? fresh;
    this.shared.set(body, held);
    return held;
  }

  /** A 503 says that nothing changed, so only reads get one. Metrics are the last to be refused. */
  private mayRefuse(route: RouteName): boolean {
    if (route === 'GET /metrics') return this.capacity.isOverfull;
    return route.startsWith('GET ') || this.refusable.has(route);
  }

  private releaseWhenSent(held: SharedReservation, socket: Duplex): void {
    let deadline: NodeJS.Timeout | undefined = undefined;
    let isHeld = true;
    const release = (): void => {
      clearTimeout(deadline);
      socket.off('close', release);
      if (isHeld && --held.readers === 0) held.reservation.release();
      isHeld = false;
    };
    if (socket.destroyed || socket.writableLength === 0) return release();
    deadline = setTimeout(() => {
      this.capacity.add('slowReaders');
      socket.destroy();
    }, TRANSFER_TIMEOUT_MS).unref();
    socket.on('close', release);
    if (socket.writable) socket.write('', release);
  }
}
