import { cpSync, mkdtempSync, readFileSync, rmSync, symlinkSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { fileURLToPath, pathToFileURL } from 'node:url';
import { BUILD } from './scheduler/scheduler.js';

/** A CAS that writes whatever is there, and claims to have found what it expected. */
const plainStore = (file, array, index, expected, next) => ({
  file,
  sound: `Atomics.compareExchange(${array}, ${index}, ${expected}, ${next})`,
  faulty: `(Atomics.store(${array}, ${index}, ${next}), ${expected})`,
});

export const FAULTS = {
  slot: plainStore('trie/trie.js', 'this.words', 'slot', 'expected', 'next'),
  verdict: plainStore('trie/commit-resolver.js', 'this.words', 'verdictAt', 'PROPOSED', 'verdict'),
  transactionVerdict: {
    file: 'trie/commit-resolver.js',
    sound: 'Atomics.compareExchange(this.words, verdictAt, PREPARING, verdict)',
    faulty: '(Atomics.store(this.words, verdictAt, verdict), PREPARING)',
  },
  unfrozen: { file: 'trie/trie.js', sound: 'freeze(words, this.nodes[depth]);', faulty: '' },
  freeMap: plainStore('memory/free-map.js', 'this.words', 'cell', 'seen', 'seen | mask'),
  bag: plainStore('memory/epochs.js', 'words', 'bag', 'block', 'below'),
  earlyFree: { file: 'memory/epochs.js', sound: 'SAFE_AGE = 3;', faulty: 'SAFE_AGE = 2;' },
  superseded: {
    file: 'trie/commit-resolver.js',
    sound: 'isSuperseded ? ABORTED : shared',
    faulty: 'shared',
  },
  unrefilled: { file: 'spaces/limits/usage.js', sound: 'nowMs <= stored.timeMs', faulty: 'true' },
  holdDeadline: {
    file: 'store/embedded/records/hold-table.js',
    sound: 'edit.isBefore(floats[Summary.firstMs])',
    faulty: 'edit.nowMs() < floats[Summary.firstMs]',
  },
  planDeadline: {
    file: 'spaces/limits/embedded/key-editor.js',
    sound: 'edit.isBefore(untilMs)',
    faulty: 'edit.nowMs() < untilMs',
  },
  deadline: { file: 'trie/commit-resolver.js', sound: 'this.now() < validUntilMs', faulty: 'true' },
};

const inLog = (file, sound, faulty) => ({ file: `store/embedded/${file}`, sound, faulty });
const inSpace = (file, sound, faulty) => ({ file: `spaces/${file}`, sound, faulty });
const NOTE_KEY =
  'observer.preparing(key, edit.current, edit.next, change + Change.verdict, edit.isLogged);';
const TAKE_SNAPSHOT = 'this.stamp = this.state.snapshots.takeCut();';

export const LOG_FAULTS = {
  lateKey: {
    file: 'trie/versioned-map.js',
    sound: NOTE_KEY,
    faulty: `installed = this.trie.replace(key, expected, change); ${NOTE_KEY} return installed;`,
  },
  earlyTail: inLog('log/cutter.js', 'releaseUpTo(finished)', 'releaseUpTo(this.heads[i])'),
  lateFinished: inLog(
    'log/cutter.js',
    TAKE_SNAPSHOT,
    `${TAKE_SNAPSHOT} rings.forEach((ring, i) => (this.finished[i] = ring.finished()));`,
  ),
  liveRead: inLog('log/cutter.js', 'map.recordAt(leaf, this.stamp)', 'map.currentOf(leaf)'),
  hastyRead: inLog('state/log/log-client.js', 'this.control.isPending(hash)', 'false'),
  forgottenWrite: inLog('log/cutter.js', '(this.cut + 1) | 0', 'this.cut'),
  splitCollection: inLog('state/log/log-client.js', 'this.control.betweenCuts(work)', 'work()'),
  unloggedCollection: inSpace(
    'counters/embedded/collector.js',
    'log?.control.logsUnpublished',
    'false',
  ),
  undecidedWrite: inLog('host.js', 'map.currentOf(map.trie.find(ring.loadKey(at, key)));', ''),
  unloggedLimits: inSpace('limits/embedded/limits.js', 'usagesOf(arena.words, record)', '[]'),
  unloggedHolds: inSpace(
    'limits/embedded/limits.js',
    'loadHolds(arena.words, record, this.holds);',
    'this.holds.clear();',
  ),
  unloggedEviction: { file: 'trie/versioned-map.js', sound: '-leaf, true', faulty: '-leaf, false' },
};

const inIndex = (file, sound, faulty) => ({ file: `trie/ordered/${file}`, sound, faulty });
const OPEN = 'const readers = [];';
const ADD_NOTE = 'this.ownKeys.add(key, this.account)';

export const INDEX_FAULTS = {
  lateNote: LOG_FAULTS.lateKey,
  earlyPage: inIndex(
    'key-index.js',
    ADD_NOTE,
    `${ADD_NOTE} && this.ownKeys.add({ byteLength: 1, wordCount: 1, words: [122] }, this.account)`,
  ),
  shortGrace: inIndex('merger.js', 'GRACE_ADVANCES = 2;', 'GRACE_ADVANCES = 1;'),
  earlyManifest: inIndex(
    'key-index.js',
    OPEN,
    `${OPEN} const early = this.runs(); this.runs = () => (delete this.runs, early);`,
  ),
  earlyRelease: inIndex(
    'merger.js',
    'index.publish(runs,',
    'this.release(taken.splice(0)); index.publish(runs,',
  ),
  oneLookAtHead: inIndex('new-keys.js', 'Atomics.or(words, this.headAt, 0)', 'head'),
  oneLookAtState: inIndex(
    'key-index.js',
    /(?<=runs\.push\(\.\.\.this\.runs\(\)\);[^]*)this\.state !== IndexState\.ready/,
    'false',
  ),
};

/** Gives `use` the URL of a copy of the build that has the fault in it. */
export async function withFault({ file, sound, faulty }, use) {
  const parts = readFileSync(new URL(file, BUILD), 'utf8').split(sound);
  if (parts.length !== 2) throw new Error(`dist/${file} no longer has exactly one "${sound}"`);
  const folder = mkdtempSync(join(tmpdir(), 'tallycache-fault-'));
  try {
    cpSync(fileURLToPath(BUILD), folder, { recursive: true });
    symlinkSync(new URL('../node_modules', BUILD), join(folder, 'node_modules'));
    writeFileSync(join(folder, 'package.json'), '{"type":"module"}');
    writeFileSync(join(folder, file), parts.join(faulty));
    return await use(pathToFileURL(`${folder}/`));
  } finally {
    rmSync(folder, { recursive: true });
  }
}
