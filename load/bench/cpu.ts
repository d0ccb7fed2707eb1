import { execFileSync, spawnSync } from 'node:child_process';
import { existsSync, readFileSync } from 'node:fs';

/** Linux reports CPU time in USER_HZ, whatever the kernel's own tick rate. */
const TICKS_PER_SECOND = 100;

export interface Cores {
  readonly description: string;
  readonly server: (command: string[]) => string[];
  readonly generator: (command: string[]) => string[];
  /** For a process that is already running. */
  readonly pinAsGenerator: (pid: number) => void;
}

/** One core for the servers and another for the generator, among those this process may use. */
export function chooseCores(): Cores {
  const taskset = spawnSync('taskset', ['-cp', String(process.pid)], { encoding: 'utf8' });
  if (taskset.status !== 0) return unpinned('taskset is not available');
  // It prints a list such as "pid 7's current affinity list: 0-3,8".
  const cores = taskset.stdout.split(':').at(-1)?.match(/\d+/g) ?? [];
  if (cores.length < 2) return unpinned('only one core is available');
  const [server, generator] = cores;
  return {
    description: `server on core ${server}, load on core ${generator}`,
    server: (command) => ['taskset', '-c', String(server), ...command],
    generator: (command) => ['taskset', '-c', generator, ...command],
    pinAsGenerator: (pid) => void execFileSync('taskset', ['-acp', generator, String(pid)]),
  };
}

export function unpinned(reason: string): Cores {
  const unchanged = (command: string[]): string[] => command;
  return {
    description: `not pinned: ${reason}`,
    server: unchanged,
    generator: unchanged,
    pinAsGenerator: () => {},
  };
}

/** The user and system time of all the threads of a process. */
export function cpuSeconds(pid: number): number {
  if (!existsSync('/proc/self/stat')) {
    const time = execFileSync('ps', ['-o', 'time=', '-p', String(pid)], { encoding: 'utf8' });
    return time.split(':').reduce((seconds, part) => seconds * 60 + Number(part), 0);
  }
  // The command's name may hold spaces, so count from its end: utime is field 14, state field 3.
  const stat = readFileSync(`/proc/${pid}/stat`, 'utf8');
  const fromState = stat.slice(stat.lastIndexOf(')') + 2).split(' ');
  const [userTicks, systemTicks] = fromState.slice(14 - 3).map(Number);
  return (userTicks + systemTicks) / TICKS_PER_SECOND;
}
