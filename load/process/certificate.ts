import { execFileSync } from 'node:child_process';
import { readFileSync } from 'node:fs';
import { join } from 'node:path';

const REQUEST = 'req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes';

/** Writes a certificate for `subject` that is its own authority, in place of any before it. */
export function writeCertificate(
  folder: string,
  name = 'test',
  subject = 'IP:127.0.0.1',
): Record<'certFile' | 'keyFile' | 'cert' | 'key', string> {
  const [certFile, keyFile] = ['cert.pem', 'key.pem'].map((file) => join(folder, file));
  const args = [
    ...REQUEST.split(' '),
    ...['-addext', `subjectAltName=${subject}`],
    '-subj',
    `/CN=${name}`,
    '-out',
    certFile,
    '-keyout',
    keyFile,
  ];
  execFileSync('openssl', args, { stdio: 'ignore' });
  return {
    certFile,
    keyFile,
    cert: readFileSync(certFile, 'utf8'),
    key: readFileSync(keyFile, 'utf8'),
  };
}
