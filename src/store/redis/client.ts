import { setTimeout as sleep } from 'node:timers/promises';
import type { Failure } from '../results.js';
import { Layout } from './layout.js';
import { type Argument, Fault, type Link, Rejection, type Reply } from './link.js';
import type { Clock, RedisOptions } from './options.js';
import type { Script } from './script.js';
import { Topology } from './topology.js';

/** For each thread. */
export const MAX_IN_FLIGHT = 16_384;
const RETRY_DELAY_MS = 10;
/** Nodes that disagree about a slot send a command back and forth. */
const PROMPT_ATTEMPTS = 3;

/** With these, Redis declines a script before its first write. */
const UNAVAILABLE = new Set(
  'BUSY CLUSTERDOWN LOADING MASTERDOWN MISCONF NOAUTH NOREPLICAS READONLY'.split(' '),
);

export interface Call {
  script: Script;
  /** That of all the keys, on a cluster. */
  slot: number;
  keys: string[];
  args: Argument[];
  /** Whether this reply must wait for the replicas, and for the disk. */
  needsReplicas?: (reply: Reply) => boolean;
}

/** Throws `error` again unless it is a `Fault`. */
export function failureOf(error: unknown, isWrite = false): Failure {
  if (!(error instanceof Fault)) throw error;
  return { outcome: isWrite && error.mayHaveRun ? 'outcome_unknown' : 'store_unavailable' };
}

/** Runs scripts where their keys are. It repeats one only after Redis said that it did not run. */
export class Client {
  readonly options: RedisOptions;
  readonly layout: Layout;
  readonly topology: Topology;
  readonly clock: Clock | undefined;
  private inFlight = 0;

  constructor(options: RedisOptions, clock?: Clock) {
    this.options = options;
    this.layout = new Layout(options.prefix);
    this.topology = new Topology(options);
    this.clock = clock;
  }

  /** Rejects with a `Fault` if Redis cannot be used just now. */
  async run({ script, slot, keys, args, needsReplicas }: Call): Promise<Reply> {
    if (this.inFlight >= MAX_IN_FLIGHT) throw new Fault('too many commands are in flight');
    this.inFlight++;
    let asked: Link | undefined;
    let isCached = true;
    let deadlineMs: number | undefined;
    try {
      for (let attempt = 1; ; attempt++) {
        const link = asked ?? this.topology.ownerOf(slot);
        if (link === undefined) throw new Fault(`slot ${slot} has no master`);
        if (link.opening) await link.opening;
        const { epoch } = link;
        try {
          if (asked) link.send('asking').catch(() => {});
          const code = isCached ? script.sha : script.source;
          const all = [code, String(keys.length), ...keys, ...args];
          const reply = await link.send(isCached ? 'evalsha' : 'eval', all);
          const { waitReplicas, waitSync } = this.options;
          if (!(waitReplicas || waitSync) || !needsReplicas?.(reply)) return reply;
          if (await link.isConfirmed(epoch)) return reply;
          throw new Fault(
            `${link.name}: too few ${waitSync ? 'disks' : 'replicas'} confirmed a write`,
            true,
          );
        } catch (error) {
          if (!(error instanceof Rejection)) throw error;
          if (error.code === 'NOSCRIPT') isCached = false;
          else asked = this.redirect(error, link);
          deadlineMs ??= performance.now() + this.options.timeoutMs;
          if (performance.now() > deadlineMs) throw new Fault(error.message);
          if (error.code === 'TRYAGAIN' || attempt > PROMPT_ATTEMPTS) await sleep(RETRY_DELAY_MS);
        }
      }
    } finally {
      this.inFlight--;
    }
  }

  /** For commands that go to every master. Throws a `Fault` unless all can be reached. */
  allMasters(): Link[] {
    const outage = this.topology.outage();
    if (outage !== undefined) throw new Fault(outage);
    return this.topology.masters();
  }

  /** Gives the node to ask next, unless that is the slot's owner. Throws if there is no next try. */
  private redirect(rejection: Rejection, link: Link): Link | undefined {
    const { code, message } = rejection;
    if (code === 'TRYAGAIN') return undefined;
    if (this.options.isCluster && (code === 'MOVED' || code === 'ASK')) {
      const target = this.topology.follow(message, link);
      return code === 'ASK' ? target : undefined;
    }
    // After a failover behind one host name, a new connection leads to the new master.
    if (code === 'READONLY') setImmediate(() => link.renew());
    throw asFault(rejection);
  }
}

/** Any other rejection is a defect, and stays what it is. */
export function asFault(error: unknown): unknown {
  const isTransient = error instanceof Rejection && UNAVAILABLE.has(error.code);
  return isTransient ? new Fault(error.message, false, error) : error;
}
