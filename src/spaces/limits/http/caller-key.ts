/** The key under which the gate limits a proxy's caller. */
import { createHash } from 'node:crypto';
import type { IncomingHttpHeaders } from 'node:http';
import { isIPv4, isIPv6 } from 'node:net';
import type { Policy } from '../rule.js';

const DIGEST_LENGTH = 32;
/** Some proxies add the caller's port, and a link-local address has its zone. */
const DECORATED = /^(?:\[([^\]%]*)(?:%[^\]]*)?\](?::\d+)?|([\d.]+):\d+|([^%]*)%.*)$/;
/** Mapped, translated, NAT64's well-known prefix, and compatible, which `::1` is not. */
const ENDS_IN_IPV4 = /^(?:0{20}ffff|0{16}ffff0000|0064ff9b0{16}|0{24}(?!00))/;
const LOCAL_NAT64 = '0064ff9b0001';
const SIX_TO_FOUR = '2002';
const TEREDO = '20010000';

/** Gives `undefined` if the proxy does not say who its caller is. */
export function callerKey(
  { keyHeader, trustedHops }: Policy,
  headers: IncomingHttpHeaders,
): string | undefined {
  const secret = keyHeader && headers[keyHeader];
  if (typeof secret === 'string' && secret !== '') return digestKey(secret);
  const forwarded = headers['x-forwarded-for'];
  if (typeof forwarded !== 'string' || forwarded === '') return undefined;
  // Each proxy appends whom it heard from. What comes before ours is the caller's own claim.
  const hops = forwarded.split(',');
  return addressKey(hops[Math.max(0, hops.length - 1 - trustedHops)].trim());
}

/** `value` is a header's, with one character for each byte. */
export function digestKey(value: string): string {
  const digest = createHash('sha256').update(value, 'latin1').digest('hex');
  return `sha256:${digest.slice(0, DIGEST_LENGTH)}`;
}

/** All that is no address shares one key, so that making some up gains nothing. */
export function addressKey(text: string): string {
  if (isIPv4(text)) return text;
  const address = DECORATED.exec(text)?.slice(1).find(Boolean) ?? text;
  if (isIPv4(address)) return address;
  if (!isIPv6(address) || address.includes('%')) return 'unknown';
  const groups = groupsOf(address);
  // One subscriber has a whole /64 to choose from.
  return (
    carriedIpv4(groups)?.join('.') ?? `${canonicalIpv6(`${groups.slice(0, 4).join(':')}::`)}/64`
  );
}

/**
 * Only under a prefix that is reserved for this. Elsewhere, as in ISATAP, the caller chooses those
 * bits, and could pose as any address.
 */
function carriedIpv4(groups: string[]): number[] | undefined {
  const hex = groups.join('');
  const bytes = [...Buffer.from(hex, 'hex')];
  if (ENDS_IN_IPV4.test(hex)) return bytes.slice(12);
  if (hex.startsWith(SIX_TO_FOUR)) return bytes.slice(2, 6);
  if (hex.startsWith(TEREDO)) return bytes.slice(12).map((byte) => byte ^ 0xff);
  if (!hex.startsWith(LOCAL_NAT64)) return undefined;
  // RFC 6052: it follows a prefix of 48, 56, 64 or 96 bits, skips byte 8, and only zeros follow it.
  const rest = bytes.filter((_, at) => at !== 8);
  const start = [6, 7, 8].find((at) => rest.slice(at + 4).every((byte) => byte === 0)) ?? 11;
  return rest.slice(start, start + 4);
}

/** All eight, of four digits each. */
function groupsOf(address: string): string[] {
  const halves = canonicalIpv6(address).split('::');
  const [head, tail = []] = halves.map((half) => half.split(':').filter(Boolean));
  const zeros = Array<string>(8 - head.length - tail.length).fill('0');
  return [...head, ...zeros, ...tail].map((group) => group.padStart(4, '0'));
}

function canonicalIpv6(address: string): string {
  return new URL(`http://[${address}]`).hostname.slice(1, -1);
}
