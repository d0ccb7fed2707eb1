import { SLOT_BY_BUCKET, SLOTS } from './layout.js';
import { Link } from './link.js';
import { type Address, formatAddress, type RedisOptions } from './options.js';
import { Sentinels } from './sentinels.js';

const REFRESH_INTERVAL_MS = 1000;

type NodeReply = [host: Buffer | null, port: number];
type RangeReply = [first: number, last: number, master: NodeReply, ...replicas: NodeReply[]];

/**
 * Which server has which slot. The Cluster class of ioredis is of no use here: it gives one error
 * for a command that was lost and for one that was never sent, and it hides the connection that
 * WAIT has to follow.
 */
export class Topology {
  /** Why the cluster cannot be used, if it cannot. */
  private outageCause: string | undefined;
  private readonly options: RedisOptions;
  private readonly links = new Map<string, Link>();
  private readonly owners = new Array<Link | undefined>(SLOTS);
  private readonly timer: NodeJS.Timeout | undefined;
  private readonly sentinels: Sentinels | undefined;
  private replicas: Address[] = [];
  private refreshing: Promise<void> | undefined;
  private turn = 0;
  private isClosed = false;

  constructor(options: RedisOptions) {
    this.options = options;
    if (options.sentinel) {
      this.sentinels = new Sentinels(options, (master) => this.followMaster(master));
      return;
    }
    const [first] = options.addresses.map((address) => this.linkTo(address));
    if (!options.isCluster) this.owners.fill(first);
    else this.timer = setInterval(() => void this.refresh(), REFRESH_INTERVAL_MS).unref();
  }

  /** Resolves after a first attempt to reach every master, whatever came of it. */
  async open(): Promise<void> {
    await this.sentinels?.askAll();
    await Promise.all([...this.links.values()].map(async (link) => link.opening));
    if (this.options.isCluster) await this.refresh();
    await Promise.all(this.masters().map(async (link) => link.opening));
  }

  ownerOf(slot: number): Link | undefined {
    return this.owners[slot];
  }

  /** Those that hold a bucket, in the order of their first. */
  masters(): Link[] {
    const owners = new Set(SLOT_BY_BUCKET.map((slot) => this.owners[slot]));
    return [...owners].filter((link) => link !== undefined);
  }

  firstBucketOf(master: Link): number {
    return Math.max(
      0,
      SLOT_BY_BUCKET.findIndex((slot) => this.owners[slot] === master),
    );
  }

  /** Why some keys cannot be reached, if so. */
  outage(): string | undefined {
    const down = this.masters().find((link) => !link.isUp);
    if (down) return `${down.name}: ${down.lastError}`;
    if (this.sentinels && this.links.size === 0) return this.sentinels.lastError;
    const isCovered = SLOT_BY_BUCKET.every((slot) => this.owners[slot] !== undefined);
    return this.outageCause ?? (isCovered ? undefined : 'some slots of the cluster have no master');
  }

  /** Reads a MOVED or an ASK that `from` gave. */
  follow(redirection: string, from: Link): Link {
    const [code, slot, target] = redirection.split(' ');
    const colon = target.lastIndexOf(':');
    const host = target.slice(0, colon) || from.address.host;
    const link = this.linkTo({ host, port: Number(target.slice(colon + 1)) });
    if (code === 'MOVED') this.owners[Number(slot)] = link;
    return link;
  }

  close(): void {
    this.isClosed = true;
    clearInterval(this.timer);
    this.sentinels?.close();
    for (const link of this.links.values()) link.close();
  }

  private linkTo(address: Address): Link {
    const link = this.links.get(formatAddress(address)) ?? new Link(address, this.options);
    this.links.set(link.name, link);
    if (this.isClosed) link.close();
    return link;
  }

  /** The old master may still take writes, so nothing more may reach it. */
  private followMaster(master: Address): void {
    if (this.links.has(formatAddress(master))) return;
    for (const link of this.links.values()) link.close();
    this.links.clear();
    this.owners.fill(this.linkTo(master));
  }

  private refresh(): Promise<void> {
    return (this.refreshing ??= this.askAround().finally(() => (this.refreshing = undefined)));
  }

  /** Begins with another node each time, so that one with an old view cannot mislead for long. */
  private async askAround(): Promise<void> {
    const links = [...this.links.values()];
    const start = this.turn++ % links.length;
    let outageCause = '';
    for (const link of [...links.slice(start), ...links.slice(0, start)]) {
      try {
        const [ranges, info] = await Promise.all([
          link.send('cluster', ['slots']),
          link.fields('cluster', 'info'),
        ]);
        if (info.cluster_state === 'ok') return this.adopt(ranges as RangeReply[], link);
        outageCause = `${link.name}: the cluster is down`;
      } catch (error) {
        outageCause ||= (error as Error).message;
      }
    }
    this.outageCause = outageCause;
    // Every node that we knew may be gone, and a replica may have taken over.
    for (const address of this.replicas) this.linkTo(address);
  }

  private adopt(ranges: RangeReply[], from: Link): void {
    const addressOf = ([host, port]: NodeReply): Address => ({
      host: host?.toString() || from.address.host,
      port,
    });
    this.outageCause = undefined;
    this.owners.fill(undefined);
    for (const [first, last, master] of ranges) {
      this.owners.fill(this.linkTo(addressOf(master)), first, last + 1);
    }
    this.replicas = ranges.flatMap(([, , , ...replicas]) => replicas.map(addressOf));

    const masters = ranges.map(([, , master]) => addressOf(master));
    const wanted = new Set([...masters, ...this.options.addresses].map(formatAddress));
    for (const [name, link] of this.links) {
      // One that is up may be importing its first slot.
      if (wanted.has(name) || link.isUp || link.opening) continue;
      link.close();
      this.links.delete(name);
    }
  }
}
