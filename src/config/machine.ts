import { readFileSync } from 'node:fs';
import { availableParallelism } from 'node:os';
import { join } from 'node:path';

/** What this process may use. A limit that is not set is Infinity. */
export interface Machine {
  cpus: number;
  memoryLimitBytes: number;
  /** Absent where the system does not tell. */
  maxDescriptors?: number;
}

/** Cgroup v1 writes "no limit" as a number near 2^63. */
const NO_LIMIT_FROM = 2 ** 60;

/** Reads the limits of cgroup v1 and v2, from the file system under `root`. */
export function inspectMachine(root = '/', hostCpus = availableParallelism()): Machine {
  const unified = groupFolders(root, '');
  const cpuQuotas = [
    ...unified.map((folder) => {
      const [quota, period] = read(folder, 'cpu.max').split(' ');
      return Number(quota) / Number(period);
    }),
    ...groupFolders(root, 'cpu').map(
      (folder) =>
        Number(read(folder, 'cpu.cfs_quota_us')) / Number(read(folder, 'cpu.cfs_period_us')),
    ),
  ];
  const memoryLimits = [
    ...unified.map((folder) => read(folder, 'memory.max')),
    ...groupFolders(root, 'memory').map((folder) => read(folder, 'memory.limit_in_bytes')),
  ];
  const descriptors = /^Max open files +(\d+)/m.exec(read(root, 'proc/self/limits'));
  return {
    cpus: Math.min(hostCpus, tightest(cpuQuotas)),
    memoryLimitBytes: tightest(memoryLimits.map(Number)),
    maxDescriptors: descriptors ? Number(descriptors[1]) : undefined,
  };
}

/** Leaves out the ways of saying "no limit": a missing file, `max`, -1 and a huge number. */
function tightest(limits: number[]): number {
  return Math.min(...limits.filter((limit) => limit > 0 && limit < NO_LIMIT_FROM));
}

/**
 * The folders of our cgroup and of its ancestors, whose limits bind us too. In a container the path
 * may be the host's, and then only the top folder exists. For cgroup v2, `controller` is empty.
 */
function groupFolders(root: string, controller: string): string[] {
  const memberships = read(root, 'proc/self/cgroup').matchAll(/^\d+:([^:\n]*):(.*)$/gm);
  const [, controllers = controller, path = ''] =
    [...memberships].find(([, names]) => names.split(',').includes(controller)) ?? [];
  const segments = path.split('/').filter((segment) => segment !== '' && segment !== '..');
  return [...new Set([controllers, controller])].flatMap((mount) =>
    Array.from({ length: segments.length + 1 }, (_, depth) =>
      join(root, 'sys/fs/cgroup', mount, ...segments.slice(0, depth)),
    ),
  );
}

function read(folder: string, file: string): string {
  try {
    return readFileSync(join(folder, file), 'utf8').trim();
  } catch {
    return '';
  }
}
