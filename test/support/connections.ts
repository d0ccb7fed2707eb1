import { once } from 'node:events';
import { type Agent, request } from 'node:http';
import { connect } from 'node:net';

/** A raw loopback connection, for tests that decide when each byte is sent. */
export async function openConnection(port: number) {
  const socket = connect(port, '127.0.0.1').setEncoding('latin1');
  let text = '';
  socket.on('data', (chunk) => (text += chunk)).on('error', () => {});
  const closed = new Promise<string>((resolve) => socket.once('close', () => resolve(text)));
  await once(socket, 'connect');
  return {
    socket,
    /** Resolves to all that was received, once the connection has closed. */
    closed,
    async received(expected: string) {
      while (!text.includes(expected)) await once(socket, 'data');
    },
  };
}

/** One request on a connection of its own, so that successive calls reach different workers. */
export function requestAlone(url: string, method = 'GET', agent: Agent | false = false) {
  return new Promise<{ status: number; text: string }>((resolve, reject) => {
    const outgoing = request(url, { method, agent }, (response) => {
      response.toArray().then((chunks) => {
        resolve({ status: response.statusCode!, text: Buffer.concat(chunks).toString() });
      }, reject);
    });
    outgoing.on('error', reject).end();
  });
}
