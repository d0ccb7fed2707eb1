import { type Address, NONE, WORD_BYTES } from '../../../../memory/arena.js';
import { footprintWords } from '../../../../memory/block.js';
import { HeapFull } from '../../../../memory/heap.js';
import type { Evictor } from '../../../../store/embedded/eviction/reclaimer.js';
import { expiresAtMs, holdsValue } from '../../../../store/embedded/records/record.js';
import { LogFull } from '../../../../store/embedded/state/log/log-client.js';
import type { SharedState } from '../../../../store/embedded/state/shared-state.js';
import type { Space } from '../../../../store/embedded/state/space.js';
import type { Operation } from '../../../../store/key-spaces.js';
import { Key } from '../../../../trie/key.js';
import { loadKey } from '../../../../trie/leaf.js';
import type { Cache } from '../cache.js';
import { Entry, type EntryRecords } from '../entry-record.js';
import { elapsed, usageOf, usesIn } from './eviction-clock.js';
import type { EvictionPolicy } from './eviction-policy.js';
import type { ProbationEntry } from './probation-queue.js';
import { Sampler } from './sampler.js';

interface EvictorState extends Pick<
  SharedState,
  'arena' | 'now' | 'generations' | 'heap' | 'totals'
> {
  cache: Space;
  entries: EntryRecords;
  policy: EvictionPolicy;
}

/** A key that stayed away for more than this many cachefuls counts as new. */
const GHOST_LIFETIME = 3;
/** So many steps in a row without an eviction mean that other threads keep getting there first. */
const MAX_IDLE_STEPS = 100_000;

const NOT_A_CANDIDATE = -1;

type Step = 'evicted' | 'moved on' | 'nothing left';

/**
 * Chooses what leaves the cache. A new entry is on probation, first in, first out, so a scan
 * passes through without touching the rest. It stays on in the main part if it was used meanwhile,
 * or if it was here before and came back sooner than the main part's victim has been idle; that
 * second test is what keeps most of a loop that is too large to fit. The main part gives up the
 * entry with the most idle time per use among a sample.
 */
export class CacheEvictor implements Evictor {
  private readonly state: EvictorState;
  private readonly words: Int32Array;
  private readonly key: Key;
  private readonly sampler: Sampler;
  private protectedHashes: readonly number[] = [];
  private cacheWeight = 0;
  private nowMs = 0;
  private valuesOnly = false;

  constructor(state: SharedState, { space: cache, records: entries, policy }: Cache) {
    const { arena, now, generations, heap, totals } = state;
    this.state = { arena, now, generations, heap, totals, cache, entries, policy };
    this.words = state.arena.words;
    this.key = new Key(state.hasher);
    this.sampler = new Sampler(cache, this.key);
  }

  evict(isEnough: () => boolean, valuesOnly = false): boolean {
    const { heap } = this.state;
    this.begin(valuesOnly);
    for (let idleSteps = 0; !isEnough();) {
      const step = heap.pinned(this.step);
      idleSteps = step === 'evicted' ? 0 : idleSteps + 1;
      if (step === 'nothing left' || idleSteps > MAX_IDLE_STEPS) return isEnough();
    }
    return true;
  }

  isBlindWrite(operation: Operation): boolean {
    return operation.op === 'cache.put' && !(operation.ifMatch ?? operation.ifNoneMatch);
  }

  isOnLease({ op }: Operation): boolean {
    return op.startsWith('lease.');
  }

  protect(keys: readonly string[]): void {
    this.protectedHashes = keys.map((key) => this.key.set(key).hash);
  }

  /** A leased record counts for nothing here, since it is counted as unevictable already. */
  protectedBytes(): number {
    const { heap, cache, entries } = this.state;
    return heap.pinned(() =>
      this.protectedLeaves()
        .map((leaf) => cache.map.currentOf(leaf))
        .filter((record) => entries.lease(record) === undefined)
        .reduce((sum, record) => sum + footprintWords(this.words, record) * WORD_BYTES, 0),
    );
  }

  /** For a value that cannot stand beside the one it replaces: better that one than all the rest. */
  evictProtected(): void {
    this.begin(false);
    this.state.heap.pinned(() => {
      const leaves = this.protectedLeaves();
      this.protect([]);
      for (const leaf of leaves) this.remove(leaf);
    });
  }

  evictExpiredLeases(isEnough: () => boolean): boolean {
    const { heap, cache, entries } = this.state;
    this.begin(false);
    heap.pinned(() =>
      this.sampler.visitAll((leaf) => {
        if (entries.lease(cache.map.currentOf(leaf)) === undefined) return true;
        this.remove(leaf);
        return !isEnough();
      }),
    );
    return isEnough();
  }

  /** Walks the whole cache, so it is for when there is nothing left to evict. */
  countLeasedValues(): number {
    const { heap, cache } = this.state;
    let count = 0;
    heap.pinned(() =>
      this.sampler.visitAll((leaf) => {
        const record = cache.map.currentOf(leaf);
        if (holdsValue(this.words, record) && this.isLeased(record)) count++;
        return true;
      }),
    );
    return count;
  }

  private protectedLeaves(): Address[] {
    const { trie } = this.state.cache.map;
    const leaves = [...new Set(this.protectedHashes)].map((hash) =>
      trie.findByHash(this.key.adopt(0, hash)),
    );
    return leaves.filter((leaf) => leaf !== NONE);
  }

  private begin(valuesOnly: boolean): void {
    this.cacheWeight = Math.max(1, this.weightNow());
    this.nowMs = this.state.now();
    this.valuesOnly = valuesOnly;
  }

  private readonly step = (): Step => {
    const { policy } = this.state;
    const oldest = policy.probation.oldest();
    if (oldest === undefined) return this.evictFromMain(this.sampler.worst(this.scoreOf));
    const mainWeight = this.weightNow() - elapsed(oldest.admittedAt, policy.clock.time());
    const mainRoom = (1 - policy.probationShare()) * this.cacheWeight - mainWeight;
    // The ring may hold less than probation's share of tiny entries; a scan must still end there.
    if (mainRoom < 0 && !policy.probation.isCrowded(oldest)) {
      return this.evictFromMain(this.sampler.worst(this.scoreOf));
    }
    return policy.probation.take(oldest) ? this.promoteOrEvict(oldest, mainRoom) : 'moved on';
  };

  private promoteOrEvict({ hash, admittedAt }: ProbationEntry, mainRoom: number): Step {
    const { policy, cache } = this.state;
    const { words } = this;
    const leaf = cache.map.trie.findByHash(this.key.adopt(0, hash));
    const record = cache.map.currentOf(leaf);
    if (record === NONE || !this.isCandidate(record)) return 'moved on';

    const weight = policy.weightOf(record);
    const usage = words[record + Entry.usage];
    const ghost = policy.ghosts.take(hash);
    const absence = ghost === undefined ? Infinity : elapsed(ghost.usage, admittedAt);
    const isBack = ghost !== undefined && absence < GHOST_LIFETIME * this.cacheWeight;
    if (ghost !== undefined) policy.learnFrom(ghost, admittedAt, weight, this.cacheWeight);
    const pastUses = isBack ? usesIn(ghost.usage) + 1 : 0;
    words[record + Entry.usage] = usageOf(usage, pastUses + usesIn(usage));
    if (usesIn(usage) > 0 || weight < mainRoom) return 'moved on';

    const victim = isBack ? this.sampler.worst(this.scoreOf) : NONE;
    if (victim !== NONE && absence < this.idleTimeOf(cache.map.currentOf(victim))) {
      return this.evictFromMain(victim);
    }
    policy.ghosts.addFromProbation(hash, words[record + Entry.usage]);
    return this.remove(leaf);
  }

  private evictFromMain(leaf: Address): Step {
    if (leaf === NONE) return 'nothing left';
    const { policy, cache } = this.state;
    const record = cache.map.currentOf(leaf);
    if (record !== NONE) {
      const share = policy.weightOf(record) / this.cacheWeight;
      const hash = cache.map.trie.hashOf(leaf);
      policy.ghosts.addFromMain(hash, this.words[record + Entry.usage], share);
    }
    return this.remove(leaf);
  }

  private remove(leaf: Address): Step {
    const { cache, totals } = this.state;
    const record = cache.map.currentOf(leaf);
    try {
      const key = loadKey(this.words, leaf, this.key);
      if (!cache.map.purge(key, leaf, this.isCandidate)) return 'moved on';
    } catch (error) {
      if (error instanceof HeapFull && !(error instanceof LogFull)) return 'moved on';
      throw error;
    }
    if (holdsValue(this.words, record)) {
      totals[this.isExpired(record) ? 'expiries' : 'evictions'].add(1);
    }
    return 'evicted';
  }

  private readonly isCandidate = (record: Address): boolean => {
    if (this.isLeased(record)) return false;
    if (this.valuesOnly) return holdsValue(this.words, record);
    const { trie } = this.state.cache.map;
    return record === NONE || !this.protectedHashes.includes(trie.hashOf(record));
  };

  private isLeased(record: Address): boolean {
    const lease = this.state.entries.lease(record);
    return (
      lease !== undefined &&
      lease.untilMs > this.nowMs &&
      this.state.generations.isAlive(lease.holder)
    );
  }

  private readonly scoreOf = (leaf: Address): number => {
    const record = this.state.cache.map.currentOf(leaf);
    if (!this.isCandidate(record)) return NOT_A_CANDIDATE;
    if (this.isExpired(record)) return Infinity;
    return this.idleTimeOf(record) / (1 + usesIn(this.words[record + Entry.usage]));
  };

  private idleTimeOf(record: Address): number {
    if (this.isExpired(record)) return Infinity;
    return elapsed(this.words[record + Entry.usage], this.state.policy.clock.time());
  }

  private isExpired(record: Address): boolean {
    return record === NONE || expiresAtMs(this.state.arena, record) <= this.nowMs;
  }

  private weightNow(): number {
    const { cache, policy } = this.state;
    return policy.clock.weigh(cache.size(), cache.recordBytes());
  }
}
