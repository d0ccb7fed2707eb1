import { openEmbedded } from '../../../support/embedded.js';

export const MIB = 2 ** 20;
export const usageKey = (n) => `usage:2030-01:cust${String(n >> 3).padStart(6, '0')}:model${n & 7}`;
export const times = (length, make) => Array.from({ length }, (_, i) => make(i));

export function open(options) {
  const subject = openEmbedded({ memoryBytes: 16 * MIB, ...options });
  const { store, clock } = subject;
  const add = (key) => store.execute({ op: 'counter.increment', key, by: 1n }).outcome;
  const remove = (key) => store.execute({ op: 'counter.delete', key });
  const page = (request) => store.list({ space: 'counters', prefix: '', limit: 1000, ...request });
  /** `between` runs after each page. */
  const list = (request, between = () => {}) => {
    const all = { keys: [], isInOrder: true, calls: 0 };
    for (let cursor; cursor !== null; between()) {
      const next = page({ ...request, cursor });
      all.keys.push(...next.items.map(({ key }) => key));
      all.isInOrder &&= next.isInOrder === true;
      all.calls++;
      cursor = next.cursor;
    }
    return all;
  };
  const settle = () => times(8, () => clock.advance(0));
  const build = (space = 'counters') => void (page({ space, prefix: 'x' }), settle());
  const indexBytes = () => store.state.indexAccount.liveBytes();
  return { ...subject, add, remove, page, list, settle, build, indexBytes };
}
