import { isIP } from 'node:net';
import tls from 'node:tls';
import { readAuthorities } from '../../outgoing/authorities.js';
import type { Address, Endpoint } from './options.js';

const contexts = new WeakMap<object, tls.SecureContext>();

/**
 * Clusters and Sentinels announce IP addresses, and a managed one has a certificate only for the name
 * that its users are given. So at an address, a certificate for a name in `--store` is good too.
 */
export function tlsOptionsFor(
  { host }: Address,
  endpoint: Endpoint,
): tls.ConnectionOptions | undefined {
  const own = endpoint.tls;
  if (own === undefined) return undefined;
  const secureContext =
    contexts.get(own) ?? tls.createSecureContext({ ...own, ca: own.ca ?? readAuthorities() });
  contexts.set(own, secureContext);
  const seeds = endpoint.addresses.map((seed) => seed.host).filter((name) => !isIP(name));
  const names = isIP(host) ? [...seeds, host] : [host];
  return {
    secureContext,
    servername: isIP(names[0]) ? undefined : names[0],
    checkServerIdentity(_, certificate) {
      const errors = names.map((name) => tls.checkServerIdentity(name, certificate));
      return errors.includes(undefined) ? undefined : errors[0];
    },
  };
}
