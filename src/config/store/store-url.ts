import { isIP } from 'node:net';
import type { Address, Endpoint } from '../../store/redis/options.js';
import type { ValueType } from '../reading/value-types.js';

const DEFAULT_PORT = 6379;
const SENTINEL_PORT = 26_379;

// `URL` takes no list of hosts.
const STORE_URL =
  /^redis(s)?(?:-(cluster|sentinel))?:\/\/(?:([^:]*):(.*)@)?([^@/]+)(?:\/([^@]*))?$/i;
const DATABASE = /^(\d{0,5})$/;
const MASTER_AND_DATABASE = /^([^/\s]+)(?:\/(\d{0,5}))?$/;
const ADDRESS = /^(?:\[(.+)\]|(\w[\w.-]*))(?::(\d{1,5}))?$/;

export const storeUrl: ValueType<Endpoint | 'embedded'> = {
  placeholder: 'URL',
  expected:
    'embedded, redis://[USER:PASSWORD@]HOST[:PORT][/DB], redis-sentinel://[USER:PASSWORD@]HOST:PORT,HOST:PORT/NAME[/DB] or redis-cluster://[USER:PASSWORD@]HOST:PORT,HOST:PORT, with rediss for TLS and any % in the password as %25',
  secret: true,
  read(given) {
    if (typeof given !== 'string') return undefined;
    return given.trim() === 'embedded' ? 'embedded' : parseEndpoint(given.trim());
  },
};

function parseEndpoint(text: string): Endpoint | undefined {
  const [, secure, kind = '', user, password, hosts, path = ''] = STORE_URL.exec(text) ?? [];
  if (!hosts) return undefined;
  const [isCluster, hasSentinels] = ['cluster', 'sentinel'].map((it) => it === kind.toLowerCase());
  const defaultPort = hasSentinels ? SENTINEL_PORT : DEFAULT_PORT;
  const addresses = hosts.split(',').map((host) => parseAddress(host, defaultPort));
  if (!addresses.every((address) => address !== undefined)) return undefined;
  const parts = (hasSentinels ? MASTER_AND_DATABASE : DATABASE).exec(path);
  if (!parts) return undefined;
  const database = Number(parts.at(-1) ?? 0);
  if (isCluster ? database > 0 : !hasSentinels && addresses.length > 1) return undefined;
  try {
    return {
      addresses,
      isCluster,
      sentinel: hasSentinels ? { masterName: decodeURIComponent(parts[1]) } : undefined,
      username: user ? decodeURIComponent(user) : undefined,
      password: password ? decodeURIComponent(password) : undefined,
      database,
      tls: secure ? {} : undefined,
    };
  } catch {
    return undefined;
  }
}

function parseAddress(text: string, defaultPort: number): Address | undefined {
  const [, bracketed, name, digits] = ADDRESS.exec(text) ?? [];
  const host = isIP(bracketed ?? '') === 6 ? bracketed : name;
  const port = Number(digits ?? defaultPort);
  return host && port >= 1 && port <= 65_535 ? { host, port } : undefined;
}
