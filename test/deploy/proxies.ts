import { onTestFinished } from 'vitest';
import { startCaddy } from '../support/caddy.js';
import { startNginx } from '../support/nginx.js';
import { readText } from './support.js';

/** Runs a file of deploy/ in its proxy until the test ends, with only its addresses changed, and what `edit` does. */
export async function startShipped(file, portsByDefault, env = {}, edit = (text) => text) {
  const config = edit(readText(file)).replace(
    /127\.0\.0\.1:(\d+)/g,
    (_, port) => `127.0.0.1:${portsByDefault[port]}`,
  );
  const [, outside, server] = /^(.*)\nserver \{\n\s*listen 8080;(.*)\}\s*$/s.exec(config) ?? [];
  const proxy = await (server ? startNginx(server, outside) : startCaddy(config, env));
  onTestFinished(async () => void (await proxy.stop()));
  return proxy;
}
