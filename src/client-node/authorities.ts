import { X509Certificate } from 'node:crypto';
import { invalid } from '../client/errors.js';
import type { ClientOptions } from '../client/index.js';
import { Connections } from './connections.js';

const MAX_POOLS = 16;

/** By the authorities that they trust, so that a program which makes many clients has few pools. */
const pools = new Map<string, Connections>();

export function connectionsTrusting(ca: NonNullable<ClientOptions['ca']>): Connections {
  const decoder = new TextDecoder();
  let pem: string;
  try {
    pem = [ca]
      .flat()
      .map((it) => (typeof it === 'string' ? it : decoder.decode(it)))
      .join('\n');
    // Node skips what it cannot parse, and would then blame the server's certificate.
    if (!pools.has(pem)) new X509Certificate(pem);
  } catch {
    throw invalid('ca', "certificates in PEM form, not a file's name");
  }
  const pool = pools.get(pem) ?? new Connections(pem);
  if (pools.size === MAX_POOLS) pools.clear();
  pools.set(pem, pool);
  return pool;
}
