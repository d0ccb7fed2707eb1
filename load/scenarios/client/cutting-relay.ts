import { randomInt } from 'node:crypto';
import { once } from 'node:events';
import { connect, createServer, type Socket } from 'node:net';
import { listen } from '../../process/ports.js';

const REPLIES_PER_CUT = 20;

/**
 * A TCP relay that passes every request on, and now and then ends the connection in place of a reply
 * or in the middle of one. So each cut hides a write that has taken effect.
 */
export class CuttingRelay {
  cuts = 0;
  readonly #targets: URL[];
  readonly #sockets = new Set<Socket>();
  readonly #server = createServer({ noDelay: true }, (socket) => this.#relay(socket));
  #connections = 0;

  /** Connections go to the `urls` in turn, so that a retry may reach another instance. */
  constructor(urls: string[]) {
    this.#targets = urls.map((url) => new URL(url));
  }

  async listen(): Promise<string> {
    return `http://127.0.0.1:${await listen(this.#server)}`;
  }

  async close(): Promise<void> {
    for (const socket of this.#sockets) socket.destroy();
    await once(this.#server.close(), 'close');
  }

  #relay(client: Socket): void {
    const { hostname, port } = this.#targets[this.#connections++ % this.#targets.length];
    const service = connect({ host: hostname, port: Number(port), noDelay: true });
    for (const socket of [client, service]) {
      this.#sockets.add(socket);
      // 'close' follows an error.
      socket.on('error', () => {}).on('close', () => this.#sockets.delete(socket));
    }
    client.on('close', () => service.destroy()).pipe(service);
    service.on('close', () => client.end());
    service.on('data', (reply: Buffer) => {
      if (randomInt(REPLIES_PER_CUT) !== 0) return void client.write(reply);
      this.cuts++;
      service.destroy();
      const endings = [
        () => client.resetAndDestroy(),
        () => client.end(),
        () => client.end(reply.subarray(0, randomInt(reply.length))),
      ];
      endings[randomInt(endings.length)]();
    });
  }
}
