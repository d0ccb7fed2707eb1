import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { scriptCommand } from '../programs.js';
import type { Plan, Run, RunningPeer, Work } from '../work.js';

const CALLER = new URL('node-caller.ts', import.meta.url);

export type Library = 'tallycache' | 'ioredis' | 'auto-pipelining';

export interface Order {
  readonly work: Work;
  readonly seconds: number;
}

/** The same server, with its load from a Node program that calls `library`. */
export async function calledThrough(
  library: Library,
  server: RunningPeer & { url: string },
  { cores, seconds, signal }: Plan,
): Promise<RunningPeer> {
  const [program, ...args] = cores.generator(scriptCommand(CALLER, library, server.url));
  const child = spawn(program, args, { stdio: ['ignore', 'ignore', 'inherit', 'ipc'] });
  const exited = once(child, 'exit');

  async function nextMessage(): Promise<unknown> {
    const [message] = (await Promise.race([
      once(child, 'message', { signal }),
      exited.then(() => Promise.reject(new Error(`the program that calls ${library} ended early`))),
    ])) as unknown[];
    return message;
  }

  function stop(): Promise<void> {
    child.kill('SIGKILL');
    return exited.then(() => undefined).finally(() => server.stop());
  }

  await nextMessage().catch(async (error: unknown) => {
    await stop();
    throw error;
  });
  return {
    ...server,
    run(work) {
      child.send({ work, seconds } satisfies Order);
      return nextMessage() as Promise<Run>;
    },
    stop,
  };
}
