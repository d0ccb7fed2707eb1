import { openSync, readSync } from 'node:fs';
import { webNonce } from '../client/http/sessions.js';

/** Until then no file is opened, as Jest would leave one open for each test file. */
const DRAWS_BEFORE_OPENING = 1000;

const nonce = new Uint32Array(1);
let draws = 0;
let device: number | undefined;

/** Linux's generator costs a third of `getRandomValues`, and it too draws nothing ahead. */
export function systemNonce(): number {
  try {
    if (++draws === DRAWS_BEFORE_OPENING && process.platform === 'linux')
      device = openSync('/dev/urandom', 'r');
    if (device !== undefined && readSync(device, nonce, 0, 4, null) === 4) return nonce[0];
  } catch {
    // The process may not read files, or has no /dev.
    device = undefined;
  }
  return webNonce();
}
