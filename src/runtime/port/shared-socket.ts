import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { type AddressInfo, createServer, type Server } from 'node:net';
import { BACKLOG } from './types.js';

/**
 * Node's wrapper of a libuv TCP handle. This file holds all that the service knows about it, because
 * Node 20 has no public way to share a port between threads or to stop accepting for a moment.
 */
interface TcpHandle {
  readonly fd: number;
  readStart(): number;
  readStop(): number;
  close(): void;
}

/** The supervisor's hold on the port. It accepts nothing, and keeps the port open across restarts. */
export interface SharedSocket {
  readonly fd: number;
  readonly address: AddressInfo;
  close(): void;
}

/** While the switch is off, new connections go to other threads or wait in the kernel's backlog. */
export interface AcceptSwitch {
  setOpen(open: boolean): void;
}

const DUPLICATE_TIMEOUT_MS = 30_000;

const SEND_BACK_DESCRIPTOR = `
  const socket = new (require('node:net').Socket)({ fd: 3, readable: false, writable: false });
  process.send('', socket._handle, () => process.exit());
`;

/** Node has no dup(2), but a descriptor that a child process sends back arrives as a new one. */
function duplicate(fd: number): Promise<TcpHandle> {
  return new Promise((resolve, reject) => {
    const child = spawn(process.execPath, ['--input-type=commonjs', '-e', SEND_BACK_DESCRIPTOR], {
      stdio: ['ignore', 'ignore', 'ignore', fd, 'ipc'],
      // Preloaded agents and debuggers are meant for the service.
      env: { ...process.env, NODE_OPTIONS: '' },
      timeout: DUPLICATE_TIMEOUT_MS,
    });
    let handle: TcpHandle | undefined;
    child.once('message', (_, received) => (handle = received as TcpHandle | undefined));
    child.once('error', reject);
    child.once('close', (code, signal) => {
      if (handle) resolve(handle);
      else reject(new Error(`the process that shares the port ended with ${signal ?? code}`));
    });
  });
}

export async function openSharedSocket(host: string, port: number): Promise<SharedSocket> {
  const server = createServer().listen({ host, port, backlog: BACKLOG, exclusive: true });
  await once(server, 'listening');
  const address = server.address() as AddressInfo;
  // The child has the socket once spawn returns, so this server closes before it can accept anything.
  const pending = duplicate((server as Server & { _handle: TcpHandle })._handle.fd);
  server.close();
  const handle = await pending;
  return { fd: handle.fd, address, close: () => handle.close() };
}

/**
 * Makes `server` listen on the shared socket, with accepting switched off. It takes a descriptor of
 * its own, since a thread that exits closes the one it listens on.
 */
export async function listenOnSharedSocket(server: Server, fd: number): Promise<AcceptSwitch> {
  const handle = await duplicate(fd);
  server.listen(handle, BACKLOG);
  await once(server, 'listening');
  // On a listener these two calls only switch polling on and off. Stopping needs a start before it.
  handle.readStart();
  handle.readStop();
  return { setOpen: (open) => void (open ? handle.readStart() : handle.readStop()) };
}
