import { createSocket } from 'node:dgram';
import { lookup } from 'node:dns/promises';
import { setTimeout as sleep } from 'node:timers/promises';
import type { SinkConfig } from '../config.js';
import { DEFAULT_NAME } from '../rule.js';
import type { Rules, Series } from '../rules.js';
import { type Alphabet, escapeText, exactDoubles, OVERFLOW_SERIES, pointsOf } from './encoding.js';
import type { Sink } from './sink.js';

/** Fits an Ethernet frame, so that no datagram is fragmented. */
const MAX_DATAGRAM_BYTES = 1432;
/** UDP has no back-pressure, and one long burst would overrun the receiver's buffer. */
const DATAGRAMS_PER_MS = 4;

/** Servers drop or replace most other characters, which would merge keys. */
const IN_NAME: Alphabet = { unsafe: /[^A-Za-z0-9-]/gu, marker: '_', maxLength: 120 };
/** Datadog folds the case of tags, and also runs of underscores. */
const IN_TAG: Alphabet = { unsafe: /[^a-z0-9.-]/gu, marker: '/', maxLength: 120 };

export function statsdSink(config: SinkConfig & { kind: 'statsd' }, rules: Rules): Sink {
  const { hostname, port } = new URL(config.target);
  const host = hostname.replace(/^\[(.*)\]$/, '$1');
  const format = config.tags ? taggedLine : plainLine;
  return {
    prepare(batch) {
      const lines = pointsOf(batch, rules).flatMap(({ series, delta }) =>
        exactDoubles(delta).map((term) => format(series, term)),
      );
      const unsent = pack(lines);
      return async (signal) => {
        await send(unsent, host, Number(port), signal);
        return { result: 'delivered' };
      };
    },
  };
}

function plainLine(series: Series, delta: bigint): string {
  if (series === OVERFLOW_SERIES) return `tallycache_overflow:${delta}|c`;
  const values = series.labels.map(([, value]) => escapeText(value, IN_NAME));
  const name = series.name === DEFAULT_NAME ? 'tallycache' : series.name;
  return `${[name, ...values].join('.')}:${delta}|c`;
}

function taggedLine({ name, labels }: Series, delta: bigint): string {
  const tags = labels.map(([label, value]) => `${label}:${escapeText(value, IN_TAG)}`);
  return `${name}:${delta}|c${tags.length > 0 ? `|#${tags.join(',')}` : ''}`;
}

function pack(lines: string[]): string[] {
  const datagrams: string[] = [];
  for (const line of lines) {
    const last = datagrams.length - 1;
    const fits = last >= 0 && datagrams[last].length + line.length < MAX_DATAGRAM_BYTES;
    if (fits) datagrams[last] += `\n${line}`;
    else datagrams.push(line);
  }
  return datagrams;
}

/** Takes each datagram off the list as it leaves: StatsD would count a repeat again. */
async function send(
  unsent: string[],
  host: string,
  port: number,
  signal: AbortSignal,
): Promise<void> {
  // Most StatsD servers listen on IPv4 alone, and UDP would not tell us.
  const addresses = await lookup(host, { all: true });
  const { address, family } = addresses.find((found) => found.family === 4) ?? addresses[0];
  const socket = createSocket(family === 6 ? 'udp6' : 'udp4');
  try {
    for (let sent = 1; unsent.length > 0; sent++) {
      signal.throwIfAborted();
      await new Promise<void>((resolve, reject) => {
        socket.removeAllListeners('error').on('error', reject);
        socket.send(unsent[0], port, address, (error) => (error ? reject(error) : resolve()));
      });
      unsent.shift();
      if (sent % DATAGRAMS_PER_MS === 0) await sleep(1);
    }
  } finally {
    socket.close();
  }
}
