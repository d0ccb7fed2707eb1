const SECTOR_BYTES = 512;

/** Bytes that can grow and shrink. What was never written reads as zeros. */
class Contents {
  size = 0;
  #buffer = Buffer.alloc(0);

  get bytes() {
    return this.#buffer.subarray(0, this.size);
  }

  resize(size) {
    if (size > this.#buffer.length) {
      const buffer = Buffer.allocUnsafe(Math.max(size, 4 * this.#buffer.length));
      buffer.set(this.bytes);
      this.#buffer = buffer;
    }
    if (size > this.size) this.#buffer.fill(0, this.size, size);
    this.size = size;
  }

  /** A change without `bytes` truncates. */
  apply({ position, bytes }) {
    this.resize(bytes ? Math.max(this.size, position + bytes.length) : position);
    if (bytes) this.#buffer.set(bytes, position);
  }
}

/** One file, under whatever name: as programs see it, and as the medium holds it. */
export class Inode {
  cached = new Contents();
  #stored = new Contents();
  #unsynced = [];

  change(change) {
    this.cached.apply(change);
    this.#unsynced.push(change);
  }

  sync() {
    for (const change of this.#unsynced.splice(0)) this.#stored.apply(change);
    this.#stored.resize(this.cached.size);
  }

  /** As Linux does after a failed sync: the cache keeps what was lost, and counts it as written. */
  storeSome(random) {
    const survives = lottery(random);
    for (const { position, bytes } of this.#unsynced.splice(0)) {
      if (bytes === undefined && survives()) this.#stored.resize(position);
      for (let from = 0, to; from < (bytes?.length ?? 0); from = to) {
        to = from + SECTOR_BYTES - ((position + from) % SECTOR_BYTES);
        if (!survives()) continue;
        this.#stored.apply({ position: position + from, bytes: bytes.subarray(from, to) });
      }
    }
  }

  cutPower(random) {
    this.storeSome(random);
    // The size can reach the medium without the data.
    if (this.cached.size > this.#stored.size && random.oneIn(2))
      this.#stored.resize(this.cached.size);
    this.cached = new Contents();
    this.cached.apply({ position: 0, bytes: this.#stored.bytes });
  }
}

/** Draws for each thing that was not synced: none survives, or some, nearly all, or all. */
function lottery(random) {
  const percent = random.pick([0, 50, 50, 90, 100]);
  return () => random.below(100) < percent;
}

/** What the persistence guide asks for. */
export const documentedBytes = (dataBytes) => 5 * dataBytes + 30 * 2 ** 20;

/** One folder on a medium that outlasts the processes which use it. */
export class Drive {
  /** By name, as programs see them. */
  files = new Map();
  #sizeBytes;
  /** What other files leave of the size. */
  #capacityBytes = Infinity;
  #copiesOnWrite = false;
  #stored = new Map();
  #unsynced = [];

  constructor(sizeBytes = Infinity) {
    this.#sizeBytes = sizeBytes;
  }

  /** Adds a file that is durable. */
  put(name, bytes) {
    const inode = new Inode();
    inode.change({ position: 0, bytes });
    inode.sync();
    this.link(inode, undefined, name);
    this.syncFolder();
  }

  /** A create has no `from`, and a removal no `to`. A power cut keeps or drops each as a whole. */
  link(inode, from, to) {
    relink(this.files, { inode, from, to });
    this.#unsynced.push({ inode, from, to });
  }

  syncFolder() {
    this.#stored = new Map(this.files);
    this.#unsynced = [];
  }

  cutPower(random) {
    const survives = lottery(random);
    for (const link of this.#unsynced) if (survives()) relink(this.#stored, link);
    this.files = this.#stored;
    this.syncFolder();
    for (const inode of this.files.values()) inode.cutPower(random);
  }

  get isLimited() {
    return this.#capacityBytes < Infinity;
  }

  /** With `copiesOnWrite`, overwriting needs free space too. */
  leaveFree(freeBytes, copiesOnWrite = false) {
    this.#capacityBytes = this.#usedBytes() + freeBytes;
    this.#copiesOnWrite = copiesOnWrite;
  }

  /** How many bytes can be written from `position` on. */
  roomAt(inode, position) {
    const freeBytes = Math.max(
      0,
      Math.min(this.#sizeBytes, this.#capacityBytes) - this.#usedBytes(),
    );
    return freeBytes + (this.#copiesOnWrite ? 0 : Math.max(0, inode.cached.size - position));
  }

  #usedBytes() {
    return [...this.files.values()].reduce((sum, { cached }) => sum + cached.size, 0);
  }
}

function relink(files, { inode, from, to }) {
  if (files.get(from) === inode) files.delete(from);
  if (to !== undefined) files.set(to, inode);
}
