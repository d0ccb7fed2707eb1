import { ConnectionError, ServiceError } from '../../client/index.js';
import { EXIT, Failure } from '../exit.js';
import { CHARSET, type Command, PROGRESS } from './command.js';
import { CHARSET_HINT, Input, readCharset } from './input.js';
import { plural } from './print.js';
import { Progress } from './progress.js';

export const importCommand: Command = {
  name: 'import',
  operands: '[FILE]',
  summary: 'load an export from a file or standard input',
  details: `Overwrites the keys in the export and leaves the others. The input may be gzip.
It stops at the first fault, and is safe to run again.`,
  example: 'tallycache import backup.jsonl',
  flags: { charset: CHARSET, progress: PROGRESS },
  async run({ client, operands: [path], flags, report }) {
    const charset = readCharset(flags.charset);
    const input = new Input(path);
    const progress = new Progress(flags.progress);
    async function* chunks(): AsyncGenerator<Buffer> {
      for await (const chunk of input.chunks()) {
        progress.show('importing', input.bytesRead, input.totalBytes);
        yield chunk;
      }
    }
    try {
      const applied = await client.import(chunks(), { charset }).finally(() => progress.end());
      await report({ applied }, `imported ${plural(applied, 'key')}\n`);
    } catch (error) {
      if (error instanceof ConnectionError && error.code !== 'unreachable') {
        await report({ error: { code: error.code, detail: error.message } }, '');
        const advice = 'Some keys may have been imported; it is safe to run this again.';
        throw new Failure(`${error.message} ${advice}`, EXIT.noAnswer);
      }
      if (!(error instanceof ServiceError) || error.problem.line === undefined) throw error;
      const { line, applied = 0 } = error.problem;
      await report({ applied, error: error.problem }, '');
      const cause = error.message
        .replace(/^Stopped at line \d+;[^.]*\. /, '')
        .replace(/(not valid UTF-8; save it as UTF-8)\.$/, `$1, ${CHARSET_HINT}.`);
      const account = `Imported ${plural(applied, 'key')} before that line.`;
      throw new Failure(`${input.name} line ${line}: ${cause} ${account}`);
    } finally {
      input.close();
    }
  },
};
