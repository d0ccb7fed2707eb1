import { fileURLToPath } from 'node:url';
import { startServer } from '../process/server.js';
import { serveCommand } from '../process/tallycache.js';
import { send, valueOf } from '../proof/http.js';
import type { Peer, RunningPeer } from './peer.js';

const COUNTER_PATH = '/v1/counters/bench';
const BARE_FASTIFY = fileURLToPath(new URL('bare-fastify.ts', import.meta.url));

export const tallycache: Peer = {
  name: 'tallycache',
  start: (pinned) => startCounterServer(pinned(serveCommand(1))),
};

export const bareFastify: Peer = {
  name: 'bare Fastify',
  start: (pinned) =>
    startCounterServer(pinned([process.execPath, '--import', 'tsx', BARE_FASTIFY])),
};

async function startCounterServer(command: string[]): Promise<RunningPeer> {
  const server = await startServer(command);
  return {
    pids: [server.pid],
    increment: { method: 'POST', url: server.url + COUNTER_PATH },
    async readCount() {
      const reply = await send({ urls: [server.url] }, { method: 'GET', path: COUNTER_PATH });
      return reply.status === 404 ? 0 : valueOf(reply);
    },
    stop: () => server.stop(),
  };
}
