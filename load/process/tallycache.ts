import { existsSync } from 'node:fs';
import { fileURLToPath } from 'node:url';

const MAIN = fileURLToPath(new URL('../../dist/cli/main.js', import.meta.url));

/** The command that runs the built service on a free loopback port. */
export function serveCommand(workers: number): string[] {
  if (!existsSync(MAIN)) throw new Error('the service is not built: run `npm run build` first');
  return [process.execPath, MAIN, 'serve', '--port', '0', '--workers', String(workers)];
}
