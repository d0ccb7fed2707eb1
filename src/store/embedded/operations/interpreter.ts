/**
 * What each operation does. A `decide` function looks at a key's current record, and gives a result
 * and perhaps a new record. It is run again if another thread changed the key meanwhile.
 */
import { SPACES } from '../../../spaces/index.js';
import type { Edit } from '../../../trie/edit.js';
import type { Key } from '../../../trie/key.js';
import type { Transaction } from '../../../trie/transaction.js';
import type { Operation, Result } from '../../key-spaces.js';
import { holdsValue } from '../records/record.js';
import type { SharedState } from '../state/shared-state.js';
import type { Space } from '../state/space.js';
import { Cache, type CacheState } from '../../../spaces/cache/embedded/cache.js';
import { Counters, type CountersState } from '../../../spaces/counters/embedded/counters.js';
import { Leases, type LeasesState } from '../../../spaces/cache/embedded/leases.js';
import { Limits, type LimitsState } from '../../../spaces/limits/embedded/limits.js';

type InterpreterState = CountersState &
  CacheState &
  LeasesState &
  LimitsState &
  Pick<SharedState, 'log' | 'idempotency'>;

/** What any operation means, whether it runs alone, in a transaction or against a snapshot. */
export class Interpreter {
  readonly counters: Counters;
  readonly cache: Cache;
  readonly limits: Limits;
  private readonly leases: Leases;
  private readonly state: InterpreterState;

  constructor(state: InterpreterState) {
    this.state = state;
    this.counters = new Counters(state);
    this.cache = new Cache(state);
    this.limits = new Limits(state);
    this.leases = new Leases(state, this.cache);
  }

  spaceOf(operation: Operation): Space {
    return this.state[SPACES.traitsOf(operation).space];
  }

  /** `key` is the operation's. */
  applyIn(transaction: Transaction, operation: Operation, key: Key): Result {
    const { map } = this.spaceOf(operation);
    return transaction.update(map, key, (edit) => this.decide(operation, edit)) as Result;
  }

  decide(operation: Operation, edit: Edit): Result {
    switch (operation.op) {
      case 'counter.increment':
      case 'counter.get':
      case 'counter.set':
      case 'counter.delete':
        return this.counters.decide(operation, edit);
      case 'cache.get':
      case 'cache.put':
      case 'cache.touch':
        return this.cache.decide(operation, edit);
      case 'cache.delete':
        if (!holdsValue(this.state.arena.words, edit.current))
          this.state.log?.checkAbsenceIsLogged();
        return this.cache.decide(operation, edit);
      case 'lease.acquire':
      case 'lease.extend':
      case 'lease.release':
        return this.leases.decide(operation, edit);
      case 'limit.take':
      case 'limit.peek':
      case 'limit.reset':
        return this.limits.decide(operation, edit);
    }
  }
}
