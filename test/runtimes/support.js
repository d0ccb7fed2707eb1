/** The installed package's service, a relay in front of it, and ways to run programs against them. */
import assert from 'node:assert/strict';
import { execFile } from 'node:child_process';
import { once } from 'node:events';
import { createServer, request as httpRequest } from 'node:http';
import { createRequire } from 'node:module';
import { connect } from 'node:net';
import { join } from 'node:path';
import { promisify } from 'node:util';
import { CASE_NAMES } from './programs/suite.js';

/** scripts/check-runtimes installs the package and the tools here, and copies programs/ to it. */
export const FOLDER = process.env.RUNTIMES_FOLDER;
export const installed = createRequire(join(FOLDER, 'package.json'));
export const bin = (name) => join(FOLDER, 'node_modules/.bin', name);

/** No proxy of the machine's, no update check and no crash report. */
export const ENV = {
  PATH: process.env.PATH,
  HOME: FOLDER,
  TMPDIR: FOLDER,
  NO_COLOR: '1',
  DENO_NO_UPDATE_CHECK: '1',
  DO_NOT_TRACK: '1',
  BUN_ENABLE_CRASH_REPORTING: '0',
};

export async function run([program, ...args], env = {}) {
  const options = { cwd: FOLDER, env: { ...ENV, ...env }, timeout: 120_000 };
  const { stdout } = await promisify(execFile)(program, args, options).catch((error) => {
    throw new Error(`${error.message}\n${error.stdout}`);
  });
  return stdout.trim();
}

export async function bundle(file, options) {
  const build = { entryPoints: [file], absWorkingDir: FOLDER, bundle: true, logLevel: 'silent' };
  return (await installed('esbuild').build({ ...build, ...options })).outputFiles?.[0].text;
}

export function assertConforms(outcomes) {
  assert.deepEqual(outcomes, Object.fromEntries(CASE_NAMES.map((name) => [name, 'passed'])));
}

async function listen(server) {
  await once(server.listen(0, '127.0.0.1').unref(), 'listening');
  return `http://127.0.0.1:${server.address().port}`;
}

/** Serves `/FAULT/NAME/v1/…`, and at `/count/NAME/` the number of requests under that name. */
function relayTo(target) {
  const counts = new Map();
  return createServer((request, reply) => {
    const { method, headers, url } = request;
    const [, fault, name, path] = /^(?:http:..[^/]+)?\/(\w+)\/(\w+)(\/.*)$/.exec(url) ?? [];
    if (fault === undefined) return reply.setHeader('content-type', 'text/html').end();
    if (fault === 'count') return reply.end(String(counts.get(name) ?? 0));
    counts.set(name, (counts.get(name) ?? 0) + 1);
    if (fault === 'stall') return;
    if (fault === 'cut') return request.resume().on('end', () => reply.destroy());
    if (fault === 'redirect') return reply.writeHead(307, { location: `/pass/all${path}` }).end();
    const isLost = fault === 'lose' && counts.get(name) === 1;
    const outgoing = httpRequest(target, { method, path, headers }, (answer) => {
      reply.writeHead(answer.statusCode, answer.headers);
      // After its first byte, since a browser itself repeats a request that got none.
      if (isLost) reply.write('{', () => reply.destroy());
      if (isLost) answer.resume();
      else answer.pipe(reply);
    });
    request.on('error', () => outgoing.destroy()).pipe(outgoing.on('error', () => reply.destroy()));
  });
}

/** `front` is also a proxy, which takes whatever it is asked for to itself. */
export async function startServers() {
  const service = await installed('tallycache').startServer();
  const relay = relayTo(service.url).on('connect', (_, socket) => {
    const inner = connect(relay.address().port, '127.0.0.1');
    socket.write('HTTP/1.1 200 OK\r\n\r\n');
    for (const each of [socket, inner]) each.on('error', () => each.destroy()).unref();
    socket.pipe(inner).pipe(socket);
  });
  relay.keepAliveTimeout = 600_000;
  const front = await listen(relay);
  // The local port of an open connection: nothing listens on it, and no server can be given it.
  const holder = connect({
    port: relay.address().port,
    host: '127.0.0.1',
    localAddress: '127.0.0.1',
  });
  await once(holder, 'connect');
  holder.write('GET /stall/holder/ HTTP/1.1\r\nhost: a\r\n\r\n');
  return {
    setting: { front, closed: `http://127.0.0.1:${holder.localPort}` },
    stop() {
      holder.destroy();
      relay.closeAllConnections();
      return service.close();
    },
  };
}
