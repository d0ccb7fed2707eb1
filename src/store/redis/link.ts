import { Command, Redis } from 'ioredis';
import { type Address, formatAddress, type RedisOptions } from './options.js';
import { tlsOptionsFor } from './tls.js';

export type Argument = string | Buffer;
export type Reply = Buffer | number | null | Reply[];

/** A command came to nothing that we know of. */
export class Fault extends Error {
  /** False if Redis surely did not run it. */
  readonly mayHaveRun: boolean;

  constructor(message: string, mayHaveRun = false, cause?: Rejection) {
    super(message, { cause });
    this.mayHaveRun = mayHaveRun;
  }
}

/** Redis answered with an error. Unlike the errors of ioredis, it does not hold the arguments. */
export class Rejection extends Error {
  get code(): string {
    return this.message.split(' ', 1)[0];
  }
}

const CHECKS_PER_TIMEOUT = 4;
/** Of the time-out. Under `appendfsync everysec` a sync can be a little over a second away. */
const WAIT_SHARE = 0.5;
const SYNC_WAIT_SHARE = 0.7;
const MAX_RECONNECT_DELAY_MS = 500;

/** Redis quotes the arguments of a command that it does not know, even those of AUTH. */
function withoutArguments(error: Error): string {
  // A host with several addresses fails with one error for each, and no message of its own.
  if (error instanceof AggregateError)
    return (error.errors as Error[]).map(withoutArguments).join(', ');
  const { message } = error;
  return message.replace(/, with args beginning with:.*/s, '');
}

/** One connection to one server. It reconnects by itself, and never queues or resends a command. */
export class Link {
  readonly address: Address;
  readonly name: string;
  readonly redis: Redis;
  /** Until the first attempt to connect has succeeded or failed. */
  opening: Promise<void> | undefined;
  lastError = 'no answer';
  /** Counts the connections that were lost. */
  epoch = 0;
  /** Down only because of `renew`, until the next attempt to connect has succeeded or failed. */
  isRenewing = false;
  private readonly options: RedisOptions;
  private readonly watchdog: NodeJS.Timeout;
  private inFlight = 0;
  private isCorked = false;
  private isDropped = false;
  private bytesRead = 0;
  private silentChecks = 0;
  private runningWait: Promise<unknown> = Promise.resolve();
  private nextWait: Promise<boolean> | undefined;

  /** A link to a Sentinel leaves signing in to its user, and has no data to wait for. */
  constructor(address: Address, options: RedisOptions, isSentinel = false) {
    const { username, password, database, timeoutMs } = options;
    this.address = address;
    this.name = formatAddress(address);
    this.options = options;
    this.redis = new Redis({
      ...address,
      ...(isSentinel ? { enableReadyCheck: false } : { username, password, db: database }),
      tls: tlsOptionsFor(address, options),
      connectionName: 'tallycache',
      disableClientInfo: true,
      connectTimeout: timeoutMs,
      disconnectTimeout: 0,
      enableOfflineQueue: false,
      autoResendUnfulfilledCommands: false,
      autoResubscribe: false,
      // Without this, the commands of a lost connection would be left unanswered for ever.
      maxRetriesPerRequest: 0,
      maxLoadingRetryTime: timeoutMs / 2,
      retryStrategy: (attempts) => Math.min(attempts * 50, MAX_RECONNECT_DELAY_MS),
    });
    this.redis.on('close', () => this.epoch++).on('connecting', () => (this.isDropped = false));
    this.redis.on('ready', () => {
      this.isRenewing = false;
      // Not the cause of an earlier outage: a server that ends gives no error.
      this.lastError = 'the connection was closed';
    });
    this.redis.on('close', () => (this.isRenewing &&= this.isDropped));
    this.redis.on('error', (error: Error & { command?: { name: string } }) => {
      // What follows from a drop would hide its cause.
      if (!this.isDropped) this.lastError = withoutArguments(error);
      // ioredis would carry on in database 0.
      if (error.command?.name === 'select') this.drop();
    });
    this.opening = new Promise<void>((resolve) => {
      this.redis.once('ready', resolve).once('close', resolve).once('end', resolve);
    }).then(() => (this.opening = undefined));
    this.watchdog = setInterval(() => this.check(), timeoutMs / CHECKS_PER_TIMEOUT).unref();
  }

  get isUp(): boolean {
    return this.redis.status === 'ready' && this.redis.stream.writable;
  }

  /** Rejects with a `Fault` or a `Rejection`. The commands of one turn go out in one write. */
  send(name: string, args: Argument[] = []): Promise<Reply> {
    if (!this.isUp) return Promise.reject(new Fault(`${this.name}: ${this.lastError}`));
    if (!this.isCorked) this.cork();
    this.inFlight++;
    const sent = this.redis.sendCommand(new Command(name, args)) as Promise<Reply>;
    return sent.then(this.onReply, this.onError);
  }

  /** The fields of an INFO, or of a CLUSTER INFO. */
  async fields(name: string, ...args: string[]): Promise<Record<string, string | undefined>> {
    const text = ((await this.send(name, args)) as Buffer).toString();
    return Object.fromEntries([...text.matchAll(/^(\w+):(.*)/gm)].map(([, key, v]) => [key, v]));
  }

  /**
   * Whether the replicas and disks that we wait for have all that was written on the connection of `epoch`. WAIT holds up
   * the connection, so one runs at a time, and all who ask meanwhile share the next.
   */
  async isConfirmed(epoch: number): Promise<boolean> {
    this.nextWait ??= this.runningWait.then(() => {
      this.nextWait = undefined;
      return (this.runningWait = this.wait());
    });
    return (await this.nextWait) && this.epoch === epoch;
  }

  /** Connects anew, which looks the host's name up again. */
  renew(): void {
    if (!this.isUp) return;
    this.drop();
    this.isRenewing = true;
  }

  drop(): void {
    this.isRenewing = false;
    this.isDropped = true;
    this.redis.stream.destroy();
  }

  close(): void {
    clearInterval(this.watchdog);
    this.redis.disconnect();
  }

  private async wait(): Promise<boolean> {
    const { waitReplicas = 0, waitSync, timeoutMs } = this.options;
    const waitMs = String(Math.ceil(timeoutMs * (waitSync ? SYNC_WAIT_SHARE : WAIT_SHARE)));
    const args = [String(waitReplicas), waitMs];
    if (!waitSync) return Number(await this.send('wait', args).catch(() => 0)) >= waitReplicas;
    const synced = await this.send('waitaof', ['1', ...args]).catch(() => [0, 0]);
    const [masters, replicas] = synced as number[];
    return masters === 1 && replicas >= waitReplicas;
  }

  private readonly onReply = (reply: Reply): Reply => {
    this.inFlight--;
    return reply;
  };

  private readonly onError = (error: Error): never => {
    this.inFlight--;
    if (error.name === 'ReplyError') throw new Rejection(withoutArguments(error));
    throw new Fault(`${this.name}: the connection was lost`, true);
  };

  private cork(): void {
    const { stream } = this.redis;
    this.isCorked = true;
    stream.cork();
    setImmediate(() => {
      this.isCorked = false;
      stream.uncork();
    });
  }

  /** Counts checks rather than time, so that a pause of this thread is not blamed on Redis. */
  private check(): void {
    const { status, stream } = this.redis;
    const isAwaited = status === 'connect' || (status === 'ready' && this.inFlight > 0);
    const isSilent = isAwaited && stream.bytesRead === this.bytesRead;
    this.silentChecks = isSilent ? this.silentChecks + 1 : 0;
    if (status === 'connect' || status === 'ready') this.bytesRead = stream.bytesRead;
    if (this.silentChecks >= CHECKS_PER_TIMEOUT) {
      this.lastError = `no answer within ${this.options.timeoutMs} ms`;
      this.drop();
    } else if (status === 'ready' && this.inFlight === 0) {
      this.send('ping').catch(() => {});
    }
  }
}
