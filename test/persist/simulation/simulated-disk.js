import { Inode } from './drive.js';

/** For each file's inode, the ranges that no read gets through. */
const unreadable = new WeakMap();

/**
 * One thread's `Disk`. Before each call it asks `failsAt(call, name)`. That gives false, or 'midway'
 * for a call that does a part of its work, or 'ended' once the thread can do nothing any more.
 */
export class SimulatedDisk {
  #drive;
  #random;
  #explain;
  #failsAt;

  /** `explain` is that of the build under test, so that faults are of its classes. */
  constructor({ drive, random, explain, failsAt = () => false }) {
    this.#drive = drive;
    this.#random = random;
    this.#explain = explain;
    this.#failsAt = failsAt;
  }

  pathOf(name) {
    return `/data/${name}`;
  }

  list() {
    this.#begin('list', '');
    return [...this.#drive.files.keys()];
  }

  open(name) {
    this.#begin('open', name);
    const inode = this.#drive.files.get(name);
    return inode && this.#fileOf(inode, name);
  }

  create(name) {
    this.#begin('create', name);
    const inode = this.#drive.files.get(name) ?? new Inode();
    if (this.#drive.roomAt(inode, 0) === 0) throw this.#fault('create', name, 'ENOSPC');
    inode.change({ position: 0 });
    this.#drive.link(inode, undefined, name);
    return this.#fileOf(inode, name);
  }

  rename(from, to) {
    this.#begin('rename', to);
    const inode = this.#drive.files.get(from);
    if (inode === undefined) throw this.#fault('rename', from, 'ENOENT');
    this.#drive.link(inode, from, to);
  }

  remove(name) {
    this.#begin('remove', name);
    const inode = this.#drive.files.get(name);
    if (inode) this.#drive.link(inode, name, undefined);
  }

  syncFolder() {
    this.#begin('syncFolder', '');
    this.#drive.syncFolder();
  }

  /** Bad sectors, in what was synced: `how` is 'zeroed', 'garbled' or 'unreadable'. */
  spoil(name, position, length, how) {
    const inode = this.#drive.files.get(name);
    const bytes = Buffer.alloc(Math.min(length, inode.cached.size - position));
    if (how === 'unreadable') {
      unreadable.set(inode, [...(unreadable.get(inode) ?? []), [position, position + length]]);
      return;
    }
    if (how === 'garbled') bytes.forEach((_, at) => (bytes[at] = this.#random.below(256)));
    inode.change({ position, bytes });
    inode.sync();
  }

  #fileOf(inode, name) {
    const random = this.#random;
    const sync = () => {
      const fault = this.#failsAt('sync', name);
      if (!fault) return inode.sync();
      if (fault !== 'ended') inode.storeSome(random);
      throw this.#fault('sync', name);
    };
    return {
      size: () => inode.cached.size,
      read: (bytes, position) => {
        this.#begin('read', name);
        const isHit = ([from, to]) => from < position + bytes.length && position < to;
        if (unreadable.get(inode)?.some(isHit)) throw this.#fault('read', name);
        return inode.cached.bytes.subarray(position).copy(bytes);
      },
      write: (pieces, position) => this.#write(inode, name, Buffer.concat(pieces), position),
      truncate: (size) => {
        this.#begin('truncate', name);
        inode.change({ position: size });
      },
      sync,
      syncInBackground: () =>
        new Promise((resolve) => setTimeout(resolve, random.pick([1, 5, 40]))).then(sync),
      close() {},
    };
  }

  #write(inode, name, bytes, position) {
    const fault = this.#failsAt('write', name);
    if (fault === 'ended') throw this.#fault('write', name);
    const attempted = fault ? this.#random.below(bytes.length + 1) : bytes.length;
    const written = Math.min(attempted, this.#drive.roomAt(inode, position));
    if (written > 0) inode.change({ position, bytes: bytes.subarray(0, written) });
    if (fault || written < bytes.length) throw this.#fault('write', name, fault ? 'EIO' : 'ENOSPC');
  }

  #begin(call, name) {
    if (this.#failsAt(call, name)) throw this.#fault(call, name);
  }

  #fault(call, name, code = 'EIO') {
    const error = Object.assign(new Error(code), { code, syscall: call });
    return this.#explain(error, call === 'syncFolder' ? 'sync' : call, this.pathOf(name));
  }
}
