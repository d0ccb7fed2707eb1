import { integer, readAs } from '../../../config/reading/value-types.js';
import { printable } from '../../../runtime/log/terminal.js';
import { exitCodeOf, Failure } from '../../exit.js';
import { watchInterrupts } from '../../signals.js';
import { CHARSET, type Command, PROGRESS } from '../command.js';
import { Input, readCharset } from '../input.js';
import { plural, Progress } from '../output.js';
import { FORMAT_FLAGS, readTableFlags, spellFlag } from './format.js';
import { LineCutter } from './line-cutter.js';
import { watchForLookalikes } from './lookalikes.js';
import { BadLine, type Piece, readPieces } from './pieces.js';
import { codeOf, type CountStatus, describe, send } from './sending.js';
import { TableCutter } from './table-cutter.js';

/** The client retries for a minute, so the default --timeout would leave no time for a retry. */
const PIECE_TIMEOUT_MS = 20_000;

export const count: Command = {
  name: 'count',
  operands: '[FILE]',
  summary: 'add to a counter for each line, or each row of a table',
  details: `Each line is KEY or KEY<TAB>AMOUNT. A .csv or .tsv file is a table: one column is keys, and
two are key and amount. The input may have any size, and may be gzip.
A file is checked whole before anything is counted; a pipe is counted up to its first bad line.`,
  example: 'tallycache count usage.csv --key-column customer --amount-column calls',
  flags: {
    ...FORMAT_FLAGS,
    charset: CHARSET,
    'skip-bad-lines': { help: 'report each bad line, and go on' },
    'from-line': { placeholder: 'N', help: 'skip the lines before this one, to resume' },
    progress: PROGRESS,
  },
  async run({ client, operands: [path], flags, report }) {
    const table = readTableFlags(flags, path);
    const charset = readCharset(flags.charset);
    const lineNumber = integer(1, Number.MAX_SAFE_INTEGER);
    const fromLine = readAs(lineNumber, flags['from-line'] ?? '1', '--from-line');
    const skipsBadLines = flags['skip-bad-lines'] !== undefined;
    const timeoutMs = flags.timeout === undefined ? PIECE_TIMEOUT_MS : undefined;
    const input = new Input(path);
    const signal = watchInterrupts();
    const progress = new Progress(flags.progress);
    const status: CountStatus = {
      applied: 0,
      skipped: skipsBadLines ? 0 : undefined,
      nextLine: fromLine,
    };
    const tell = (message: string): void => {
      progress.end();
      process.stderr.write(`tallycache: ${printable(message)}\n`);
    };
    async function* pieces(isCheck: boolean): AsyncGenerator<Piece> {
      const warn = isCheck ? () => {} : (message: string) => tell(`warning: ${message}`);
      const inspect = isCheck || flags.format !== undefined ? undefined : watchForLookalikes(warn);
      const cutter = table
        ? new TableCutter({ ...table, spell: spellFlag, warn }, { fromLine, skipsBadLines })
        : new LineCutter({ fromLine, skipsBadLines, inspect });
      for await (const item of readPieces(input.chunks(signal), charset, cutter)) {
        if (!(item instanceof BadLine)) yield item;
        else if (status.skipped === undefined) throw item;
        else if (!isCheck) {
          status.skipped++;
          tell(`skipped ${input.name} ${item.message}`);
        }
      }
    }
    try {
      if (input.totalBytes !== undefined) {
        const check = pieces(true);
        while (!(await check.next()).done) {
          progress.show('checking', input.bytesRead, input.totalBytes);
        }
      }
      for await (const piece of pieces(false)) {
        // An interrupt stops between pieces: cutting off a request would leave its lines in doubt.
        signal.throwIfAborted();
        await send(client, piece, status, timeoutMs);
        progress.show(plural(status.applied, 'line'), input.bytesRead, input.totalBytes);
      }
    } catch (thrown) {
      const isInterrupt = signal.aborted && status.uncertainThroughLine === undefined;
      const error = (isInterrupt ? signal.reason : thrown) as Error;
      if (exitCodeOf(error) === undefined) throw error;
      progress.end();
      const line = error instanceof BadLine ? error.line : undefined;
      await report({ ...status, error: { code: codeOf(error), detail: error.message, line } }, '');
      if (codeOf(error) === 'unauthorized' && status.applied === 0) throw error;
      const cause = `${line ? `${input.name} ` : ''}${error.message.replace(/\.$/, '')}`;
      throw new Failure(`${cause}. ${describe(status, error)}`, exitCodeOf(error));
    } finally {
      input.close();
    }
    progress.end();
    const { applied, skipped } = status;
    const left = skipped ? `, and skipped ${plural(skipped, 'bad line')}` : '';
    await report({ applied, skipped }, `counted ${plural(applied, 'line')}${left}\n`);
  },
};
