import { Link, Rejection } from './link.js';
import { type Address, formatAddress, type RedisOptions } from './options.js';

const POLL_INTERVAL_MS = 250;

/** What one Sentinel says. Each failover has a higher epoch. */
interface View {
  master: Address;
  epoch: number;
}

/** Asks every Sentinel which server is the master, and follows the one that knows of the latest failover. */
export class Sentinels {
  /** Why the last Sentinel that failed gave no master. */
  lastError = 'no Sentinel has answered';
  private readonly options: RedisOptions;
  private readonly onMaster: (master: Address) => void;
  private readonly links: Link[];
  private readonly views = new Map<Link, View>();
  private readonly asking = new Set<Link>();
  private readonly timer: NodeJS.Timeout;
  private epoch = -1;

  constructor(options: RedisOptions, onMaster: (master: Address) => void) {
    this.options = options;
    this.onMaster = onMaster;
    this.links = options.addresses.map((address) => new Link(address, options, true));
    this.timer = setInterval(() => void this.askAll(), POLL_INTERVAL_MS).unref();
  }

  /** Each answer counts as it comes, so a Sentinel that is frozen delays no failover. */
  async askAll(): Promise<void> {
    const idle = this.links.filter((link) => !this.asking.has(link));
    await Promise.all(idle.map((link) => this.update(link)));
  }

  close(): void {
    clearInterval(this.timer);
    for (const link of this.links) link.close();
  }

  private async update(link: Link): Promise<void> {
    this.asking.add(link);
    try {
      await link.opening;
      this.views.set(link, await this.ask(link).catch((error) => this.signInAndAsk(link, error)));
      this.choose();
    } catch (error) {
      const { message } = error as Error;
      this.views.delete(link);
      this.lastError =
        error instanceof Rejection ? `the Sentinel ${link.name}: ${message}` : message;
    } finally {
      this.asking.delete(link);
    }
  }

  /** The epoch comes first: during a failover it must not be newer than the address. */
  private async ask(link: Link): Promise<View> {
    const name = this.options.sentinel?.masterName ?? '';
    const [facts, address] = await Promise.all([
      link.send('sentinel', ['master', name]),
      link.send('sentinel', ['get-master-addr-by-name', name]),
    ]);
    const fields = (facts as Buffer[]).map(String);
    const [host, port] = (address as Buffer[]).map(String);
    const epoch = Number(fields[fields.indexOf('config-epoch') + 1]);
    return { master: { host, port: Number(port) }, epoch };
  }

  /** Only when asked to, since Sentinels often have no password where the master has one. */
  private async signInAndAsk(link: Link, error: unknown): Promise<View> {
    const { sentinel, username, password } = this.options;
    const credentials = sentinel?.password
      ? [sentinel.password]
      : [username ?? [], password ?? []].flat();
    const isAsked = error instanceof Rejection && error.code === 'NOAUTH';
    if (!isAsked || credentials.length === 0) throw error;
    await link.send('auth', credentials);
    return this.ask(link);
  }

  private choose(): void {
    const views = [...this.views.values()];
    const latest = views.reduce((best, view) => (view.epoch > best.epoch ? view : best));
    const agreeing = views.filter(
      (it) => formatAddress(it.master) === formatAddress(latest.master),
    );
    // A lower epoch is that of a Sentinel which missed a failover, unless most of them were set up anew.
    if (latest.epoch <= this.epoch && 2 * agreeing.length <= this.links.length) return;
    this.epoch = latest.epoch;
    this.onMaster(latest.master);
  }
}
