import { once } from 'node:events';
import { createServer } from 'node:http';
import type { AddressInfo } from 'node:net';

export interface Origin {
  readonly url: string;
  close(): void;
}

/** A real HTTP server on loopback, which answers each call with what `compute` gives. */
export async function startOrigin(compute: () => Promise<string>): Promise<Origin> {
  const server = createServer((_request, response) => {
    compute().then(
      (value) => response.end(value),
      (error: unknown) => response.writeHead(500).end(String(error)),
    );
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  return {
    url: `http://127.0.0.1:${(server.address() as AddressInfo).port}`,
    close: () => server.close().closeAllConnections(),
  };
}
