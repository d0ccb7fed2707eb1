/** Evicts cache entries from Redis, whose own eviction would take counters too. */
import type { Client } from '../../../store/redis/client.js';
import type { RoomKeeper, Unit } from '../../../store/redis/interpreter.js';
import { slotOf } from '../../../store/redis/layout.js';
import type { Link } from '../../../store/redis/link.js';
import { script, SET_NOW } from '../../../store/redis/script.js';
import { LETTERS } from './index.js';

/** About what a counter or a limit takes in Redis, besides its key. */
const KEY_BYTES = 200;
/** What an entry takes besides its value. */
const ENTRY_BYTES = 500;

/**
 * Deletes entries that have been idle for long enough, until about so many bytes are free. One that is
 * leased stays. Gives how many it deleted, their bytes, and the idle seconds of all the keys together.
 *
 * KEYS: entries. ARGV: the least idle seconds, the bytes.
 */
const EVICT = script(`#!lua flags=allow-oom
local now
${SET_NOW}
local leastIdle, wanted = tonumber(ARGV[1]), tonumber(ARGV[2])
local count, freed, idleSum = 0, 0, 0
for _, name in ipairs(KEYS) do
  -- Under an LFU policy Redis keeps no idle times.
  local idle = tonumber(redis.pcall('OBJECT', 'IDLETIME', name)) or 0
  idleSum = idleSum + idle
  if freed < wanted and idle >= leastIdle and (tonumber(redis.call('HGET', name, 'leased')) or 0) <= now then
    local bytes = redis.call('HSTRLEN', name, 'value') + ${ENTRY_BYTES}
    if redis.call('DEL', name) == 1 then count, freed = count + 1, freed + bytes end
  end
end
return { count, freed, idleSum }
`);

const SCAN_COUNT = '256';
/** The mean of fewer entries, as on the last page of a scan, may be that of a few recent ones. */
const MIN_SAMPLE = 64;
/** Of the memory past the share, a thread fills at most this part before it looks again. */
const CREDIT_SHARE = 1 / 32;
const MIN_CREDIT_BYTES = 16 * 1024;
/** Without `maxmemory` it still looks now and then, as that can be set at any time. */
const MAX_CREDIT_BYTES = 4 * 2 ** 20;
/** After a search that found too little, it rests for this many times as long. */
const REST_FACTOR = 20;
/** A rest ends early once this thread has put so many credits' worth of entries. */
const CREDITS_PER_REST = 4;

/** One thread's evictors, one for each master. Without `--store-cache-share` there are none. */
export class Evictors implements RoomKeeper {
  private readonly client: Client;
  private readonly onEvicted: (count: number) => void;
  private readonly byMaster = new WeakMap<Link, Evictor>();

  constructor(client: Client, onEvicted: (count: number) => void) {
    this.client = client;
    this.onEvicted = onEvicted;
  }

  /** Only writes of cache values wait for room. */
  admit(slot: number, units: readonly Unit[]): boolean | Promise<boolean> {
    const evictor = this.evictorOf(this.client.topology.ownerOf(slot));
    if (evictor === undefined) return true;
    let [bytes, largestValueBytes] = [0, -1];
    for (const { instructions } of units) {
      for (const { writes, space, key, details } of instructions) {
        const value = details.blobs?.[0];
        if (writes) bytes += KEY_BYTES + 2 * key.length;
        if (space !== 'cache' || !Buffer.isBuffer(value)) continue;
        // While it is stored, a value is in the request too.
        bytes += ENTRY_BYTES + 2 * value.length;
        largestValueBytes = Math.max(largestValueBytes, value.length);
      }
    }
    if (largestValueBytes >= 0) return evictor.admit(bytes, largestValueBytes);
    evictor.charge(bytes);
    return true;
  }

  /** For writes that bypass the interpreter. */
  charge(slot: number, names: readonly string[]): void {
    this.evictorOf(this.client.topology.ownerOf(slot))?.charge(
      names.reduce((sum, name) => sum + KEY_BYTES + 2 * name.length, 0),
    );
  }

  async look(master: Link): Promise<void> {
    await this.evictorOf(master)?.look();
  }

  private evictorOf(master: Link | undefined): Evictor | undefined {
    const { cacheShare } = this.client.options;
    if (master === undefined || cacheShare === undefined) return undefined;
    let evictor = this.byMaster.get(master);
    if (evictor === undefined) {
      evictor = new Evictor(this.client, master, cacheShare, this.onEvicted);
      this.byMaster.set(master, evictor);
    }
    return evictor;
  }
}

/**
 * Keeps one master's memory within `--store-cache-share`, for one thread. The thread may write so many
 * bytes, its credit, before it has to look at the memory again and evict. Puts wait for that look, so
 * no burst of them can take the room that counters need.
 */
class Evictor {
  private readonly client: Client;
  private readonly link: Link;
  private readonly share: number;
  private readonly onEvicted: (count: number) => void;
  private creditBytes = 0;
  private limitBytes = Infinity;
  private looking: Promise<void> | undefined;
  /** The last of the puts that wait for credit, one behind the other. */
  private lastInLine: Promise<unknown> | undefined;
  private cursor = '0';
  /** Entries that have been idle for less than the mean of the last ones seen are passed over. */
  private leastIdleSeconds = Number.MAX_SAFE_INTEGER;
  private sample = { entries: 0, idleSeconds: 0 };
  private restUntilMs = 0;
  private putBytesInRest = 0;

  constructor(client: Client, link: Link, share: number, onEvicted: (count: number) => void) {
    this.client = client;
    this.link = link;
    this.share = share;
    this.onEvicted = onEvicted;
  }

  /** For writes that never wait. */
  charge(bytes: number): void {
    this.creditBytes -= bytes;
    if (this.creditBytes < 0) void this.look();
  }

  /** For a put, of which `valueBytes` stay. False if that is more than the whole share. */
  admit(bytes: number, valueBytes: number): boolean | Promise<boolean> {
    this.putBytesInRest += bytes;
    if (this.lastInLine === undefined && bytes <= this.creditBytes) {
      this.creditBytes -= bytes;
      return true;
    }
    const turn = Promise.resolve(this.lastInLine).then(async () => {
      await this.looking;
      if (bytes > this.creditBytes) await this.look(bytes, valueBytes);
      if (this.lastInLine === turn) this.lastInLine = undefined;
      if (valueBytes > this.limitBytes) return false;
      this.creditBytes -= bytes;
      return true;
    });
    return (this.lastInLine = turn);
  }

  /** It never rejects: if Redis cannot say, the write itself finds out why. */
  look(wantedBytes = 0, valueBytes = 0): Promise<void> {
    return (this.looking ??= this.makeRoom(wantedBytes, valueBytes)
      .catch(() => void (this.creditBytes = MIN_CREDIT_BYTES))
      .finally(() => (this.looking = undefined)));
  }

  private async makeRoom(wantedBytes: number, valueBytes: number): Promise<void> {
    for (let isDone = false; !isDone;) {
      const info = await this.link.fields('info', 'memory');
      const maxBytes = Number(info.maxmemory) || Infinity;
      const limitBytes = (this.limitBytes = maxBytes * this.share);
      const spareBytes = maxBytes === Infinity ? Infinity : (maxBytes - limitBytes) * CREDIT_SHARE;
      const creditBytes = Math.min(Math.max(spareBytes, MIN_CREDIT_BYTES), MAX_CREDIT_BYTES);
      // Redis leaves the buffers of its replicas and its disk out of `maxmemory`.
      const usedBytes = Number(info.used_memory) - Number(info.mem_not_counted_for_evict ?? 0);
      const neededBytes = valueBytes > limitBytes ? 0 : wantedBytes;
      const excessBytes = usedBytes + neededBytes - limitBytes;
      const isResting =
        performance.now() < this.restUntilMs &&
        this.putBytesInRest < CREDITS_PER_REST * creditBytes;
      isDone = excessBytes <= 0 || isResting || !(await this.evict(excessBytes + creditBytes));
      if (isDone) this.creditBytes = creditBytes + neededBytes;
    }
  }

  /** False if the cache has too little to give. */
  private async evict(wantedBytes: number): Promise<boolean> {
    const startMs = performance.now();
    const pattern = this.client.layout.pattern(LETTERS.entries, '');
    // The first pass begins anywhere, the second spares recent entries, and the third spares none.
    for (let leftBytes = wantedBytes, barrenPasses = 0; barrenPasses < 3;) {
      const args = [this.cursor, 'MATCH', pattern, 'COUNT', SCAN_COUNT];
      const [cursor, names] = (await this.link.send('scan', args)) as [Buffer, Buffer[]];
      this.cursor = cursor.toString();
      if (barrenPasses === 2) this.leastIdleSeconds = 0;
      const freedBytes = await this.evictAmong(names.map(String), leftBytes);
      if ((leftBytes -= freedBytes) <= 0) return true;
      if (freedBytes > 0) barrenPasses = 0;
      else if (this.cursor === '0') barrenPasses++;
    }
    this.restUntilMs = performance.now() + (performance.now() - startMs) * REST_FACTOR;
    this.putBytesInRest = 0;
    return false;
  }

  private async evictAmong(names: string[], wantedBytes: number): Promise<number> {
    const bySlot = new Map<number, string[]>();
    for (const name of names) {
      const slot = this.client.options.isCluster ? slotOf(name) : 0;
      if (!bySlot.get(slot)?.push(name)) bySlot.set(slot, [name]);
    }
    const { sample } = this;
    let freedBytes = 0;
    for (const [slot, keys] of bySlot) {
      if (freedBytes >= wantedBytes) break;
      const args = [this.leastIdleSeconds, Math.ceil(wantedBytes - freedBytes)].map(String);
      const reply = await this.client.run({ script: EVICT, slot, keys, args });
      const [count, bytes, idle] = reply as number[];
      this.onEvicted(count);
      freedBytes += bytes;
      sample.idleSeconds += idle;
      sample.entries += keys.length;
    }
    if (sample.entries >= MIN_SAMPLE) {
      this.leastIdleSeconds = Math.ceil(sample.idleSeconds / sample.entries);
      this.sample = { entries: 0, idleSeconds: 0 };
    }
    return freedBytes;
  }
}
