/** A generator that keeps each connection's requests in order, as a hold and its settle need. */
import { connect } from 'node:net';

const HEAD_END = '\r\n\r\n';

export function requestBytes(path: string, body = ''): Buffer {
  const length = body === '' ? '' : `\r\nContent-Length: ${Buffer.byteLength(body)}`;
  return Buffer.from(`POST ${path} HTTP/1.1\r\nHost: 127.0.0.1${length}${HEAD_END}${body}`);
}

/**
 * Sends `cycle` again and again on a new connection, one request at a time, until `endMs`. It
 * finishes the last cycle, and gives their number. Rejects at a status other than 200.
 */
export function repeatCycle(url: URL, cycle: Buffer[], endMs: number): Promise<number> {
  const socket = connect({ host: url.hostname, port: Number(url.port), noDelay: true });
  return new Promise<number>((resolve, reject) => {
    let [replies, received] = [0, ''];
    socket.setEncoding('latin1').on('error', reject);
    socket.on('close', () => reject(new Error('the server closed a connection')));
    socket.on('data', (chunk: string) => {
      received += chunk;
      if (!isWhole(received)) return;
      if (!received.startsWith('HTTP/1.1 200')) return reject(new Error(`got ${received}`));
      received = '';
      const next = ++replies % cycle.length;
      if (next === 0 && performance.now() >= endMs) resolve(replies / cycle.length);
      else socket.write(cycle[next]);
    });
    socket.write(cycle[0]);
  }).finally(() => socket.destroy());
}

function isWhole(reply: string): boolean {
  const headLength = reply.indexOf(HEAD_END);
  if (headLength === -1) return false;
  const length = /content-length: (\d+)/i.exec(reply)?.[1];
  if (length === undefined) return reply.endsWith(`\r\n0${HEAD_END}`);
  return reply.length >= headLength + HEAD_END.length + Number(length);
}
