/** What keeps Redis from doing its job. The supervisor finds that out, and the workers read it. */
import type { Logger } from 'pino';
import type { RedisHealth, RedisProblem } from '../store.js';
import type { Client } from './client.js';
import type { Interpreter, RoomKeeper } from './interpreter.js';
import { slotOf } from './layout.js';
import { Fault, type Link, Rejection } from './link.js';
import { script } from './script.js';

const CHECK_INTERVAL_MS = 250;
/** A Redis at its limit has room one moment and none the next, which is one problem. */
const STAYS_FULL_MS = 5000;
const MAX_CAUSE_LENGTH = 300;
/** Room for a JSON text with every problem. */
const HEALTH_BYTES = 16 * 1024;

/** Redis judges it as a write, and it changes nothing: no key has this name. */
const PROBE = script(`return redis.call('SET', KEYS[1], '', 'XX')`);

const MESSAGES: Record<RedisProblem, [begins: string, ends: string]> = {
  unreachable: ['Redis is unreachable', 'Redis is reachable again'],
  declines_writes: ['Redis declines writes', 'Redis takes writes again'],
  full: ['Redis is full; raise its maxmemory', 'Redis has room again'],
  too_few_replicas: [
    'Redis has too few replicas to confirm writes',
    'Redis has its replicas again',
  ],
  may_evict: ['Redis may evict counters; set noeviction', 'Redis evicts nothing again'],
};

/** One writer and many readers. A reader that meets a write keeps what it read before. */
export class SharedHealth {
  static allocate(): SharedArrayBuffer {
    return new SharedArrayBuffer(HEALTH_BYTES);
  }

  /** Odd during a write. */
  private readonly version: Int32Array;
  private readonly bytes: Buffer;
  private known: RedisHealth = { problems: {}, evictionPolicy: null };
  private knownVersion = 0;

  constructor(buffer: SharedArrayBuffer) {
    this.version = new Int32Array(buffer, 0, 1);
    this.bytes = Buffer.from(buffer, Int32Array.BYTES_PER_ELEMENT);
  }

  read(): RedisHealth {
    const version = Atomics.load(this.version, 0);
    if (version === this.knownVersion || version % 2 !== 0) return this.known;
    const text = this.bytes.toString('utf8', 0, Math.max(0, this.bytes.indexOf(0)));
    if (Atomics.load(this.version, 0) !== version) return this.known;
    this.knownVersion = version;
    return (this.known = JSON.parse(text) as RedisHealth);
  }

  write(health: RedisHealth): void {
    const text = JSON.stringify(health);
    if (text === JSON.stringify(this.read())) return;
    Atomics.add(this.version, 0, 1);
    this.bytes.write(`${text}\0`);
    Atomics.add(this.version, 0, 1);
  }
}

/** Asks every master, and logs when each problem begins and ends. */
export class HealthWatcher {
  private readonly client: Client;
  private readonly room: RoomKeeper;
  private readonly shared: SharedHealth;
  private readonly logger: Logger;
  private readonly timer: NodeJS.Timeout;
  private isAsking = false;
  private fullUntilMs = 0;

  constructor({ client, room }: Interpreter, shared: SharedHealth, logger: Logger) {
    this.client = client;
    this.room = room;
    this.shared = shared;
    this.logger = logger;
    this.timer = setInterval(() => this.check(), CHECK_INTERVAL_MS).unref();
    this.check();
  }

  stop(): void {
    clearInterval(this.timer);
  }

  private check(): void {
    const { topology } = this.client;
    // We drop the connection to a demoted master ourselves, and that is no outage.
    if (topology.masters().some((link) => link.isRenewing)) return;
    const unreachable = topology.outage();
    const last = this.shared.read();
    this.publish({ ...last, problems: { ...last.problems, unreachable } });
    if (unreachable !== undefined || this.isAsking) return;
    this.isAsking = true;
    void Promise.all(topology.masters().map((link) => this.ask(link)))
      .then((all) => this.publish(this.combine(all)))
      // A lost connection shows as an outage at the next check.
      .catch(() => {})
      .finally(() => (this.isAsking = false));
  }

  private combine(all: RedisHealth[]): RedisHealth {
    const { unreachable, full } = this.shared.read().problems;
    const problems: RedisHealth['problems'] = { unreachable };
    for (const one of all) Object.assign(problems, one.problems);
    if (problems.full !== undefined) this.fullUntilMs = performance.now() + STAYS_FULL_MS;
    else if (performance.now() < this.fullUntilMs) problems.full = full;
    const { evictionPolicy } = all.find((it) => it.evictionPolicy !== 'noeviction') ?? all[0];
    return { problems, evictionPolicy };
  }

  private async ask(link: Link): Promise<RedisHealth> {
    const { waitReplicas = 0, allowEviction } = this.client.options;
    // Room can run out without a write of ours: others write too, and `maxmemory` may be lowered.
    void this.room.look(link);
    const [info, refusal] = await Promise.all([
      link.fields('info', 'memory', 'replication').catch((error: unknown) => {
        if (!(error instanceof Rejection)) throw error;
      }),
      this.tryWrite(link),
    ]);
    const problems: RedisHealth['problems'] = {};
    const report = (problem: RedisProblem, cause: string): void => {
      problems[problem] = `${link.name}: ${cause}`.slice(0, MAX_CAUSE_LENGTH);
    };
    if (refusal !== undefined)
      report(refusal.startsWith('OOM') ? 'full' : 'declines_writes', refusal);
    if (!info) {
      // A Redis that is busy with a script refuses INFO too, so what INFO last said stands.
      const last = this.shared.read();
      for (const problem of ['too_few_replicas', 'may_evict'] as const) {
        if (last.problems[problem] !== undefined) problems[problem] = last.problems[problem];
      }
      return { ...last, problems };
    }
    const replicas = Number(info.connected_slaves);
    if (replicas < waitReplicas) {
      report(
        'too_few_replicas',
        `${replicas} connected, and --store-wait-replicas is ${waitReplicas}`,
      );
    }
    const evictionPolicy = info.maxmemory_policy ?? 'unknown';
    if (evictionPolicy !== 'noeviction' && !allowEviction) {
      report('may_evict', `its maxmemory-policy is ${evictionPolicy}`);
    }
    return { problems, evictionPolicy };
  }

  /** Gives Redis's reason, if it would not take a write. */
  private async tryWrite(link: Link): Promise<string | undefined> {
    const { layout, topology } = this.client;
    const name = layout.probeName(topology.firstBucketOf(link));
    try {
      await this.client.run({ script: PROBE, slot: slotOf(name), keys: [name], args: [] });
      return undefined;
    } catch (error) {
      const rejection = error instanceof Fault ? error.cause : error;
      if (!(rejection instanceof Rejection)) throw error;
      return rejection.message.replace(/ script: .*/s, '');
    }
  }

  private publish(health: RedisHealth): void {
    const { problems: before, evictionPolicy: from } = this.shared.read();
    // First, so that whoever has seen the line in the log also finds the problem.
    this.shared.write(health);
    const to = health.evictionPolicy;
    if (from !== null && from !== to)
      this.logger.info({ from, to }, 'maxmemory-policy has changed');
    for (const [problem, [begins, ends]] of Object.entries(MESSAGES)) {
      const [was, reason] = [before, health.problems].map((it) => it[problem as RedisProblem]);
      if (reason !== undefined && was === undefined) this.logger.error({ reason }, begins);
      if (reason === undefined && was !== undefined) this.logger.info(ends);
    }
  }
}
