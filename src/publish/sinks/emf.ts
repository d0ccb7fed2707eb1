import { constants, open } from 'node:fs/promises';
import type { Batch } from '../batch.js';
import type { SinkConfig } from '../config.js';
import type { Rules } from '../rules.js';
import { type Alphabet, escapeText, exactDoubles, type Point, pointsOf } from './encoding.js';
import type { Attempt, Sink, WriteLine } from './sink.js';

/** CloudWatch takes printable ASCII as a dimension's value, and not spaces alone. */
const IN_DIMENSION: Alphabet = { unsafe: /[^!-$&-~]/gu, marker: '%', maxLength: 1024 };
/** Without O_NONBLOCK, a named pipe that nobody reads would hold one of Node's threads for ever. */
const APPEND = constants.O_WRONLY | constants.O_APPEND | constants.O_CREAT | constants.O_NONBLOCK;

export function emfSink(
  { target, namespace }: SinkConfig & { kind: 'emf' },
  rules: Rules,
  writeLine: WriteLine,
): Sink {
  return {
    prepare(batch) {
      const lines = pointsOf(batch, rules).map((point) => encode(point, batch, namespace));
      return target === 'stdout' ? toOutput(lines, writeLine) : toFile(lines, target);
    },
  };
}

function encode({ series, delta }: Point, { id, toMs }: Batch, namespace: string): string {
  const { name, labels } = series;
  const directive = {
    Namespace: namespace,
    Dimensions: [labels.map(([label]) => label)],
    Metrics: [{ Name: name, Unit: 'Count' }],
  };
  const fields = JSON.stringify({
    _aws: { Timestamp: toMs, CloudWatchMetrics: [directive] },
    'tallycache.batch': id,
    ...Object.fromEntries(labels.map(([label, value]) => [label, escapeText(value, IN_DIMENSION)])),
  });
  const terms = exactDoubles(delta);
  const value = terms.length === 1 ? terms[0] : `[${terms.join(',')}]`;
  return `${fields.slice(0, -1)},"${name}":${value}}\n`;
}

/** One line at a time, which leaves the queue of standard output to the log. */
function toOutput(lines: string[], writeLine: WriteLine): Attempt {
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
function toFile(lines: string[], path: string): Attempt {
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
