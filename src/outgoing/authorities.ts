import { readdirSync, readFileSync } from 'node:fs';
import { delimiter, join } from 'node:path';
import tls from 'node:tls';

/** The bundles of Debian and Alpine, Red Hat, SUSE, and the BSDs and macOS, in that order. */
const SYSTEM_BUNDLES = [
  '/etc/ssl/certs/ca-certificates.crt',
  '/etc/pki/tls/certs/ca-bundle.crt',
  '/etc/ssl/ca-bundle.pem',
  '/etc/ssl/cert.pem',
];
const CERTIFICATE = /-----BEGIN CERTIFICATE-----[^-]+-----END CERTIFICATE-----/g;

let context: tls.SecureContext | undefined;

/** The authorities are read at the first call, and then kept. */
export function trustedAuthorities(): tls.SecureContext {
  return (context ??= tls.createSecureContext({ ca: readAuthorities() }));
}

/** The certificates that Node ships, those in `NODE_EXTRA_CA_CERTS`, and the system's. */
export function readAuthorities(): string[] {
  const { NODE_EXTRA_CA_CERTS, SSL_CERT_FILE, SSL_CERT_DIR = '' } = process.env;
  const files = [
    ...(SSL_CERT_FILE ? [SSL_CERT_FILE] : SYSTEM_BUNDLES),
    ...SSL_CERT_DIR.split(delimiter).flatMap(filesIn),
    NODE_EXTRA_CA_CERTS ?? '',
  ];
  // Later versions of Node can also read the stores of Windows and macOS.
  const { getCACertificates } = tls as { getCACertificates?: (store: 'system') => string[] };
  const all = [...tls.rootCertificates, ...(getCACertificates?.('system') ?? [])];
  return [...new Set([...all, ...files.flatMap(certificatesIn)])];
}

function filesIn(folder: string): string[] {
  try {
    return readdirSync(folder).map((name) => join(folder, name));
  } catch {
    return [];
  }
}

function certificatesIn(path: string): string[] {
  try {
    return readFileSync(path, 'latin1').match(CERTIFICATE) ?? [];
  } catch {
    return [];
  }
}
