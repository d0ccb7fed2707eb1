import { formatCount } from '../../format.js';
import type { RedisNode } from '../../process/redis.js';
import { until } from '../../process/until.js';
import type { Caller } from '../../proof/caller.js';
import type { JobGroup } from '../../proof/job-group.js';
import type { Session } from '../../proof/session.js';
import { type Fault, letLoadRun } from './fault.js';

const KEYS_PER_STEP = 500;
const MIGRATE_TIMEOUT_MS = 10_000;
const REDIRECTIONS = /^errorstat_(?:MOVED|ASK|TRYAGAIN):count=(\d+)/gm;

/** Moves every slot that holds one of the session's keys to the next master. */
export class SlotMoves implements Fault {
  static readonly expectedFailures = ['unavailable'] as const;
  readonly #masters: RedisNode[];
  readonly #prefix: string;
  readonly #caller: Caller;
  #moves = 0;
  #redirections = 0;

  constructor(session: Session, caller: Caller) {
    this.#masters = session.fleet.redis.masters;
    this.#prefix = session.prefix;
    this.#caller = caller;
  }

  async inject(jobGroup: JobGroup): Promise<void> {
    await letLoadRun(this.#caller, jobGroup);
    const before = await this.#countRedirections();
    const held = await Promise.all(this.#masters.map((master) => this.#slotsOn(master)));
    for (const [index, slots] of held.entries()) {
      const next = this.#masters[(index + 1) % this.#masters.length];
      for (const slot of slots) await this.#move(slot, this.#masters[index], next);
    }
    await letLoadRun(this.#caller, jobGroup);
    this.#redirections += (await this.#countRedirections()) - before;
  }

  report(): ReturnType<Fault['report']> {
    const redirections = `${formatCount(this.#redirections)} commands redirected or put off`;
    return {
      note: `${this.#moves} slots moved, ${redirections}, ${this.#caller.describeResends()}`,
      problems: this.#redirections === 0 ? ['no request met a moved slot'] : [],
    };
  }

  async #slotsOn(master: RedisNode): Promise<number[]> {
    // Asking Redis keeps the proof free of the engine's own layout of keys.
    const keys = (await master.call('KEYS', `*${this.#prefix}*`)) as string[];
    const oneOfEachTag = new Map(keys.map((key) => [/\{([^}]*)\}/.exec(key)?.[1] || key, key]));
    const slots = new Set<number>();
    for (const key of oneOfEachTag.values()) {
      slots.add(Number(await master.call('CLUSTER', 'KEYSLOT', key)));
    }
    return [...slots];
  }

  /** The steps of `redis-cli --cluster reshard`, with pauses that leave the slot half moved. */
  async #move(slot: number, from: RedisNode, to: RedisNode): Promise<void> {
    const idOf = async (node: RedisNode): Promise<string> =>
      String(await node.call('CLUSTER', 'MYID'));
    const [fromId, toId] = [await idOf(from), await idOf(to)];
    await to.call('CLUSTER', 'SETSLOT', slot, 'IMPORTING', fromId);
    await from.call('CLUSTER', 'SETSLOT', slot, 'MIGRATING', toId);
    await until(`slot ${slot} to empty`, async () => {
      const keys = (await from.call('CLUSTER', 'GETKEYSINSLOT', slot, KEYS_PER_STEP)) as string[];
      if (keys.length === 0) return true;
      await from.call('MIGRATE', '127.0.0.1', to.port, '', 0, MIGRATE_TIMEOUT_MS, 'KEYS', ...keys);
      return false;
    });
    const others = this.#masters.filter((master) => master !== to);
    for (const master of [to, ...others])
      await master.call('CLUSTER', 'SETSLOT', slot, 'NODE', toId);
    this.#moves++;
  }

  async #countRedirections(): Promise<number> {
    const stats = await Promise.all(this.#masters.map((it) => it.call('INFO', 'errorstats')));
    const counts = [...stats.join('\n').matchAll(REDIRECTIONS)];
    return counts.reduce((sum, [, count]) => sum + Number(count), 0);
  }
}
