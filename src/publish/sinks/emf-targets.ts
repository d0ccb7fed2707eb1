/** The places where EMF lines can go. */
import { once } from 'node:events';
import { constants, open } from 'node:fs/promises';
import { connect } from 'node:net';
import type { Attempt, WriteLine } from './sink.js';

/** Without O_NONBLOCK, a named pipe that nobody reads would hold one of Node's threads for ever. */
const APPEND = constants.O_WRONLY | constants.O_APPEND | constants.O_CREAT | constants.O_NONBLOCK;
/** How long to wait for a listener that never closes its side of the connection. */
const CLOSE_WAIT_MS = 500;

/** Writes one line at a time, so that log lines still find room in the queue of standard output. */
export function toOutput(lines: string[], writeLine: WriteLine): Attempt {
  let written = 0;
  return async (signal) => {
    for (; written < lines.length; written++) {
      signal.throwIfAborted();
      if (!(await writeLine(lines[written]))) {
        return { result: 'failed', reason: 'standard output is full or closed' };
      }
    }
    return { result: 'delivered' };
  };
}

/** Opens the file each time, to follow a rotation, and resumes at the byte where a write failed. */
export function toFile(lines: string[], path: string): Attempt {
  const bytes = Buffer.from(lines.join(''));
  let written = 0;
  return async (signal) => {
    const file = await open(path, APPEND);
    try {
      while (written < bytes.length) {
        signal.throwIfAborted();
        written += (await file.write(bytes, written)).bytesWritten;
      }
    } finally {
      await file.close();
    }
    return { result: 'delivered' };
  };
}

/**
 * The CloudWatch agent confirms nothing. So each batch has its own connection, and counts as
 * delivered if that closes cleanly.
 */
export function toAgent(lines: string[], { hostname, port }: URL): Attempt {
  return async (signal) => {
    const socket = connect({
      host: hostname.replace(/^\[(.*)\]$/, '$1'),
      port: Number(port),
      signal,
    });
    socket
      .resume()
      .end(lines.join(''), () => socket.setTimeout(CLOSE_WAIT_MS, () => socket.destroy()));
    await once(socket, 'close');
    return { result: 'delivered' };
  };
}
