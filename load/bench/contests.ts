/** What is measured against what, and the targets. */
import { compareSpeed, type Entrant } from './compare.js';
import { compareFootprint } from './footprint.js';
import type { Figure, Series } from './measure.js';
import { bareFastify, durableWebdis, fastifyRedis, webdis } from './peers/gateways.js';
import { memcached } from './peers/memcached.js';
import { REDIS, REDIS_SERVERS, type RedisServer } from './peers/redis-servers.js';
import { overOwnProtocol, throughIoredis } from './peers/redis.js';
import { separateStores, sharedStore } from './peers/store.js';
import {
  tallycache,
  tallycacheOnDisk,
  tallycacheOnRedis,
  tallycacheOnRedisThroughClient,
  tallycacheOverTls,
  tallycacheThroughClient,
  tallycacheWithLargeHeap,
  tallycacheWithLimits,
  tallycacheWithoutLane,
  tallycacheWithRoomForValues,
} from './peers/tallycache.js';
import type { Operation, Peer, Plan, Work } from './work.js';

const KEYS = 100_000;
const MANY_KEYS = 1_000_000;
const CONNECTIONS = 64;
/** Enough to keep a server busy, and few enough that little work is abandoned at the end. */
const BULK_CONNECTIONS = 8;

/** The ratio of one entrant's figure to another's. Without a goal it is only reported. */
export interface Comparison {
  readonly of: string;
  /** Of several, the one that does best. */
  readonly to: string | string[];
  readonly figure: Figure;
  readonly goal?: readonly ['at least' | 'at most' | 'below', number];
}

export interface Contest {
  readonly name: string;
  readonly title: string;
  readonly entrants: Entrant[];
  readonly comparisons: Comparison[];
  readonly hold: (entrants: Entrant[], plan: Plan) => Promise<Series[]>;
}

function enter(peer: Peer, work: Partial<Work>, variant?: string): Entrant {
  return {
    name: variant === undefined ? peer.name : `${peer.name}, ${variant}`,
    peer,
    work: { operation: 'increment', keys: KEYS, connections: CONNECTIONS, ...work },
  };
}

/** The same peer on Redis and on Valkey. */
function enterBoth(
  peerOn: (server: RedisServer) => Peer,
  work: Partial<Work>,
  variant?: string,
): Entrant[] {
  return REDIS_SERVERS.map((server) => enter(peerOn(server), work, variant));
}

function ratio(
  of: Entrant,
  to: Entrant | Entrant[],
  figure: Figure,
  goal?: Comparison['goal'],
): Comparison {
  return {
    of: of.name,
    to: Array.isArray(to) ? to.map(({ name }) => name) : to.name,
    figure,
    goal,
  };
}

function single(operation: Operation, title: string): Contest {
  const work = { operation };
  const isIncrement = operation === 'increment';
  const ours = enter(tallycache, work);
  const gateways = enterBoth(webdis, work);
  const direct = enterBoth(overOwnProtocol, work);
  const others = [
    tallycacheWithoutLane,
    fastifyRedis,
    ...(isIncrement ? [bareFastify] : []),
    memcached,
  ].map((peer) => enter(peer, work));
  const comparisons = [
    ratio(ours, gateways, 'perCpuSecond', ['at least', 1.3]),
    ratio(ours, gateways, 'p99Ms', ['at most', 1]),
    ratio(ours, direct, 'perCpuSecond', isIncrement ? ['at least', 0.8] : undefined),
    ...others.map((other) => ratio(ours, other, 'perCpuSecond')),
  ];
  const entrants = [ours, ...gateways, ...direct, ...others];
  return { name: operation, title, entrants, comparisons, hold: compareSpeed };
}

function bulk(): Contest {
  const work = (bulk: Work['bulk']): Partial<Work> => ({ connections: BULK_CONNECTIONS, bulk });
  const lines = enter(tallycache, work({ as: 'lines', size: 1000 }), '1,000 lines');
  const json = enter(tallycache, work({ as: 'json', size: 100 }), 'JSON of 100');
  const pipelines = enterBoth(
    overOwnProtocol,
    work({ as: 'pipeline', size: 100 }),
    'pipeline of 100',
  );
  const comparisons = [
    ratio(lines, pipelines, 'perCpuSecond', ['at least', 1]),
    ratio(json, pipelines, 'perCpuSecond', ['at least', 0.8]),
  ];
  const entrants = [lines, json, ...pipelines];
  return { name: 'bulk', title: 'Increments in bulk', entrants, comparisons, hold: compareSpeed };
}

function keyed(): Contest {
  const withKey = enter(tallycacheWithLargeHeap, { isKeyed: true }, 'Idempotency-Key');
  const plain = enter(tallycacheWithLargeHeap, {}, 'plain');
  return {
    name: 'keyed',
    title: 'One increment a request, with a new Idempotency-Key each',
    entrants: [withKey, plain],
    comparisons: [ratio(withKey, plain, 'perCpuSecond', ['at least', 0.7])],
    hold: compareSpeed,
  };
}

function https(): Contest {
  const entrants = [tallycacheOverTls, tallycache].map((peer) => enter(peer, {}));
  const [secure, plain] = entrants;
  const comparisons = [
    ratio(secure, plain, 'perCpuSecond', ['at least', 0.6]),
    ratio(secure, plain, 'perSecond'),
  ];
  const title = 'One increment a request, on HTTPS connections that are kept open';
  return { name: 'https', title, entrants, comparisons, hold: compareSpeed };
}

function take(): Contest {
  const takes = enter(tallycacheWithLimits, { operation: 'take' }, 'take');
  const increments = enter(tallycacheWithLimits, {}, 'increment');
  return {
    name: 'take',
    title: 'One take from a token bucket a request',
    entrants: [takes, increments],
    comparisons: [ratio(takes, increments, 'perCpuSecond', ['at least', 0.8])],
    hold: compareSpeed,
  };
}

/** By the clock, since that is what a program sees, and the client's own time counts. */
function client(name: string, title: string, work: Partial<Work>, least: number): Contest {
  const ours = enter(tallycacheThroughClient, work);
  const plain = enterBoth(throughIoredis, work);
  const entrants = [ours, ...plain];
  const comparisons = [
    ratio(ours, plain, 'perSecond', ['at least', least]),
    ratio(ours, plain, 'p99Ms'),
  ];
  if (work.connections !== 1) {
    const pipelining = enterBoth((server) => throughIoredis(server, 'auto-pipelining'), work);
    entrants.push(...pipelining);
    comparisons.push(ratio(ours, pipelining, 'perSecond'));
  }
  return {
    name,
    title: `From a Node program: ${title}`,
    entrants,
    comparisons,
    hold: compareSpeed,
  };
}

function onRedis(): Contest {
  const lines = { connections: BULK_CONNECTIONS, bulk: { as: 'lines', size: 1000 } } as const;
  const entrants = [
    enter(tallycacheOnRedis, {}, 'increment'),
    enter(fastifyRedis, {}, 'INCR'),
    enter(tallycacheOnRedis, { operation: 'get' }, 'GET'),
    enter(tallycacheOnRedis, { operation: 'put' }, 'PUT'),
    enter(tallycacheOnRedis, lines, '1,000 lines'),
  ];
  const [ours, plain] = entrants;
  const comparisons = [
    ratio(ours, plain, 'perCpuSecond', ['at least', 0.9]),
    ratio(ours, plain, 'perSecond'),
  ];
  const title = 'With the state in Redis';
  return { name: 'redis-store', title, entrants, comparisons, hold: compareSpeed };
}

/** A master's one core is what limits the Redis engine. */
function redisCpu(operation: Operation, title: string): Contest {
  const peers = [tallycacheOnRedisThroughClient, throughIoredis(REDIS)];
  const entrants = peers.map((peer) => enter(peer, { operation }));
  return {
    name: `redis-${operation}`,
    title: `Redis's CPU time for ${title}`,
    entrants,
    comparisons: [ratio(entrants[0], entrants[1], 'redisCpuNs', ['at most', 1.5])],
    hold: compareSpeed,
  };
}

/** By the clock and not by CPU time, since waiting for the disk is the cost. */
function durability(): Contest {
  const ours = [tallycacheOnDisk('sync'), tallycacheOnDisk('async'), tallycache];
  const [synced, unsynced, inMemory] = ours.map((peer) => enter(peer, {}));
  const gateways = enterBoth(durableWebdis, {});
  const entrants = [synced, ...gateways, unsynced, inMemory];
  const comparisons = [
    ratio(synced, gateways, 'perSecond', ['at least', 1.2]),
    ratio(unsynced, inMemory, 'perSecond', ['at least', 0.8]),
    ratio(synced, gateways, 'p99Ms'),
    ratio(synced, inMemory, 'perSecond'),
  ];
  const title = 'One increment a request, logged to disk';
  return { name: 'durability', title, entrants, comparisons, hold: compareSpeed };
}

/** Among 64 connections a GET mostly waits for other GETs, so one connection is measured too. */
function quietReads(): Contest {
  const work = { operation: 'get', writesPerSecond: 1000 } as const;
  const peers = [tallycacheOnDisk('sync'), tallycacheOnDisk('periodic')];
  const busy = peers.map((peer) => enter(peer, work));
  const lone = peers.map((peer) => enter(peer, { ...work, connections: 1 }, 'one connection'));
  const comparisons = [busy, lone].flatMap(([synced, periodic]) => [
    ratio(synced, periodic, 'p50Ms', ['at most', 1.5]),
    ratio(synced, periodic, 'p99Ms'),
  ]);
  const title = 'GETs of quiet keys, beside 1,000 increments a second';
  const entrants = [...busy, ...lone];
  return { name: 'quiet-reads', title, entrants, comparisons, hold: compareSpeed };
}

function threads(): Contest {
  const entrants = [
    enter(sharedStore, {}),
    enter(separateStores, {}),
    enter(sharedStore, { keys: 1 }, 'one hot key'),
  ];
  const [shared, separate, hot] = entrants;
  const comparisons = [
    ratio(shared, separate, 'perSecond', ['at least', 0.8]),
    ratio(hot, separate, 'perSecond'),
  ];
  const title = 'The store alone, on two threads';
  return { name: 'threads', title, entrants, comparisons, hold: compareSpeed };
}

function scale(): Contest {
  const many = enter(tallycache, { keys: MANY_KEYS }, '1,000,000 keys');
  const few = enter(tallycache, {}, '100,000 keys');
  return {
    name: 'scale',
    title: 'One increment a request, among more keys',
    entrants: [many, few],
    comparisons: [ratio(many, few, 'cpuNs', ['at most', 1.5])],
    hold: compareSpeed,
  };
}

function memory(): Contest {
  const count = { keys: MANY_KEYS };
  const put = { operation: 'put', keys: MANY_KEYS } as const;
  const counters = [
    enter(tallycache, count, 'counters'),
    ...enterBoth(overOwnProtocol, count, 'counters'),
  ];
  const values = [
    enter(tallycacheWithRoomForValues, put, '100 B values'),
    ...enterBoth(overOwnProtocol, put, '100 B values'),
  ];
  return {
    name: 'memory',
    title: 'Resident memory, from the first million keys to the second',
    entrants: [...counters, ...values, enter(memcached, put, '100 B values')],
    comparisons: [counters, values].map(([ours, ...peers]) =>
      ratio(ours, peers, 'bytesPerKey', ['at most', 1]),
    ),
    hold: compareFootprint,
  };
}

export const CONTESTS: Contest[] = [
  client('client-single', 'one increment at a time', { connections: 1 }, 0.7),
  client('client-increment', 'increments by 64 callers', {}, 1.75),
  client('client-get', 'gets of 100 B by 64 callers', { operation: 'get' }, 1.5),
  client(
    'client-take',
    'takes by 64 callers, beside rate-limiter-flexible',
    { operation: 'take' },
    1.75,
  ),
  single('increment', 'One increment a request'),
  single('get', 'GET of 100 B'),
  single('put', 'PUT of 100 B'),
  bulk(),
  keyed(),
  take(),
  https(),
  onRedis(),
  redisCpu('increment', 'an increment through the client, beside INCR'),
  redisCpu('take', 'a take through the client, beside rate-limiter-flexible'),
  durability(),
  quietReads(),
  threads(),
  scale(),
  memory(),
];
