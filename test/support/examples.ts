/** Runs the `console` blocks of the manual's pages, and checks what they are shown to print. */
import { execFile } from 'node:child_process';
import { readFileSync } from 'node:fs';
import { promisify } from 'node:util';
import { expect } from 'vitest';

export const readPage = (path: string) =>
  readFileSync(new URL(`../../docs/${path}`, import.meta.url), 'utf8');

/** The commands of a text's `console` blocks, each with the output that is shown below it. */
function stepsIn(text: string) {
  return [...text.matchAll(/^```console\n(.*?)^```/gms)]
    .flatMap(([, block]) => block.split(/^\$ /m).slice(1))
    .map((step) => {
      const [command, ...shown] = step.split('\n');
      return { command, shown: shown.join('\n').trimEnd() };
    });
}

/** On a page, an ellipsis stands for a number that varies. */
function patternOf(shown: string) {
  return new RegExp(`^${shown.replace(/[\\^$.*+?()[\]{}|]/g, '\\$&').replaceAll('…', '\\d+')}$`);
}

/** The commands share one shell, as they do for a reader, so a variable lasts from one to the next. */
export async function expectExamples(text: string, options: { cwd?: string; env: object }) {
  const steps = stepsIn(text);
  expect(steps).not.toEqual([]);
  const script = steps.map(({ command }) => `${command}\nprintf '\\0%s\\0' $?`).join('\n');
  const { stdout } = await promisify(execFile)('bash', ['-c', `exec 2>&1\n${script}`], options);
  const printed = stdout.split('\0');
  for (const [index, { command, shown }] of steps.entries()) {
    expect(printed[2 * index].trimEnd(), command).toMatch(patternOf(shown));
    expect(printed[2 * index + 1], `the exit code of ${command}`).toBe('0');
  }
}
