import type { KeySpaces, SpaceNoun } from '../key-spaces.js';
import type { StoreStats, StoreTotals } from '../store.js';
import { asFault, type Client } from './client.js';
import type { Layout } from './layout.js';
import type { Link } from './link.js';

/** Redis keeps no count by prefix. SCAN goes in the order of hashes, so its first keys are a fair sample. */
const SAMPLE_KEYS = 1000;

/** The totals that the service counts, as Redis cannot. */
export type OwnTotals = Pick<StoreTotals, 'hits' | 'misses' | 'evictions'>;

/** Rejects with a `Fault` unless every master answers. */
export async function readStats(
  client: Client,
  { userSpaces, modules }: KeySpaces,
  own: OwnTotals,
): Promise<StoreStats> {
  const asking = client.allMasters().map((link) => askNode(link, client.layout));
  const nodes = await Promise.all(asking).catch((error: unknown) => {
    throw asFault(error);
  });
  const total = (figureOf: (node: NodeFigures) => number): number =>
    Math.round(nodes.reduce((sum, node) => sum + figureOf(node), 0));
  const sum = (figure: Exclude<keyof NodeFigures, 'countOf'>): number =>
    total((node) => node[figure]);
  const counts = {} as Record<SpaceNoun, number>;
  for (const space of userSpaces) {
    const { declaration, redis } = modules[space];
    counts[declaration.keys.noun] = total((node) => node.countOf(redis.letter));
  }
  return {
    ...counts,
    estimated: sum('unseenKeys') > 0,
    memory: { usedBytes: sum('usedBytes'), limitBytes: sum('limitBytes') },
    totals: {
      ...own,
      evictions: own.evictions + sum('evictions'),
      expiries: sum('expiries'),
      casRetries: 0,
    },
  };
}

interface NodeFigures {
  /** How many keys have this letter, going by the sample. */
  countOf(letter: string): number;
  unseenKeys: number;
  usedBytes: number;
  limitBytes: number;
  evictions: number;
  expiries: number;
}

async function askNode(link: Link, layout: Layout): Promise<NodeFigures> {
  const [info, size, scanned] = await Promise.all([
    link.fields('info', 'memory', 'stats'),
    link.send('dbsize'),
    link.send('scan', ['0', 'COUNT', String(SAMPLE_KEYS)]),
  ]);
  const [cursor, sample] = scanned as [Buffer, Buffer[]];
  const names = sample.map((name) => name.toString('latin1', 0, layout.headLength));
  const unseenKeys = cursor.toString() === '0' ? 0 : Math.max(0, Number(size) - names.length);
  const scale = 1 + unseenKeys / Math.max(1, names.length);
  return {
    countOf: (letter) => scale * names.filter((name) => layout.isIn(letter, name)).length,
    unseenKeys,
    usedBytes: Number(info.used_memory ?? 0),
    limitBytes: Number(info.maxmemory) || Number(info.total_system_memory ?? 0),
    evictions: Number(info.evicted_keys ?? 0),
    expiries: Number(info.expired_keys ?? 0),
  };
}
