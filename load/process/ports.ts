import { once } from 'node:events';
import { type AddressInfo, createServer, type Server } from 'node:net';

/** Has `server` listen on loopback, and gives its port. The default is any free one. */
export async function listen(server: Server, port = 0): Promise<number> {
  await once(server.listen(port, '127.0.0.1'), 'listening');
  return (server.address() as AddressInfo).port;
}

/** Loopback ports that were free a moment ago. Holding them all at once keeps them distinct. */
export async function freePorts(count: number): Promise<number[]> {
  const probes = Array.from({ length: count }, () => createServer());
  const ports = await Promise.all(probes.map((probe) => listen(probe)));
  await Promise.all(probes.map((probe) => once(probe.close(), 'close')));
  return ports;
}
