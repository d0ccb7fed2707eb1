/** What is measured against what, and the targets. */
import { compareSpeed, type Entrant } from './compare.js';
import { compareFootprint } from './footprint.js';
import type { Figure, Series } from './measure.js';
import { bareFastify, durableWebdis, fastifyRedis, webdis } from './peers/gateways.js';
import { memcached } from './peers/memcached.js';
import { redis, redisThrough } from './peers/redis.js';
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
  readonly to: string;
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

function ratio(of: Entrant, to: Entrant, figure: Figure, goal?: Comparison['goal']): Comparison {
  return { of: of.name, to: to.name, figure, goal };
}

function single(operation: Operation, title: string, ...more: Peer[]): Contest {
  const peers = [tallycache, tallycacheWithoutLane, webdis, fastifyRedis, ...more];
  const entrants = [...peers, redis, memcached].map((peer) => enter(peer, { operation }));
  const [ours, withoutLane, gateway, ...others] = entrants;
  const comparisons = [
    ratio(ours, gateway, 'perCpuSecond', ['at least', 1.3]),
    ratio(ours, gateway, 'p99Ms', ['at most', 1]),
    ...[withoutLane, ...others].map((other) => ratio(ours, other, 'perCpuSecond')),
  ];
  return { name: operation, title, entrants, comparisons, hold: compareSpeed };
}

function bulk(): Contest {
  const connections = BULK_CONNECTIONS;
  const entrants = [
    enter(tallycache, { connections, bulk: { as: 'lines', size: 1000 } }, '1,000 lines'),
    enter(tallycache, { connections, bulk: { as: 'json', size: 100 } }, 'JSON of 100'),
    enter(redis, { connections, bulk: { as: 'pipeline', size: 100 } }, 'pipeline of 100'),
  ];
  const [lines, json, pipeline] = entrants;
  const comparisons = [
    ratio(lines, pipeline, 'perCpuSecond', ['at least', 1]),
    ratio(json, pipeline, 'perCpuSecond', ['at least', 0.6]),
  ];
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
  const peers = [tallycacheThroughClient, redisThrough('ioredis')];
  if (work.connections !== 1) peers.push(redisThrough('ioredis, auto-pipelining'));
  const entrants = peers.map((peer) => enter(peer, work));
  const [ours, ioredis, ...others] = entrants;
  const comparisons = [
    ratio(ours, ioredis, 'perSecond', ['at least', least]),
    ...others.map((other) => ratio(ours, other, 'perSecond')),
  ];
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
  const peers = [tallycacheOnRedisThroughClient, redisThrough('ioredis')];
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
  const peers = [tallycacheOnDisk('sync'), durableWebdis, tallycacheOnDisk('async'), tallycache];
  const entrants = peers.map((peer) => enter(peer, {}));
  const [synced, gateway, unsynced, inMemory] = entrants;
  const comparisons = [
    ratio(synced, gateway, 'perSecond', ['at least', 1.2]),
    ratio(unsynced, inMemory, 'perSecond', ['at least', 0.8]),
    ratio(synced, gateway, 'p99Ms'),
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
  const counters = [tallycache, redis].map((peer) => enter(peer, { keys: MANY_KEYS }, 'counters'));
  const values = [tallycache, memcached, redis].map((peer) =>
    enter(peer, { operation: 'put', keys: MANY_KEYS }, '100 B values'),
  );
  return {
    name: 'memory',
    title: 'Resident memory at 1,000,000 keys',
    entrants: [...counters, ...values],
    comparisons: [counters, values].map(([of, to]) => ratio(of, to, 'bytesPerKey', ['below', 1])),
    hold: compareFootprint,
  };
}

export const CONTESTS: Contest[] = [
  single('increment', 'One increment a request', bareFastify),
  single('get', 'GET of 100 B'),
  single('put', 'PUT of 100 B'),
  bulk(),
  keyed(),
  take(),
  https(),
  client('client-increment', 'increments by 64 callers', {}, 1.25),
  client('client-get', 'gets of 100 B by 64 callers', { operation: 'get' }, 1),
  client(
    'client-take',
    'takes by 64 callers, beside rate-limiter-flexible',
    { operation: 'take' },
    1.5,
  ),
  client('client-single', 'one increment at a time', { connections: 1 }, 0.5),
  onRedis(),
  redisCpu('increment', 'an increment through the client, beside INCR'),
  redisCpu('take', 'a take through the client, beside rate-limiter-flexible'),
  durability(),
  quietReads(),
  threads(),
  scale(),
  memory(),
];
