/** Sends pieces, and keeps account of what is known to have happened to the input. */
import { type Client, ServiceError, TallycacheError } from '../../../client/index.js';
import { plural } from '../output.js';
import { BadInput, BadLine, type Piece } from './pieces.js';

/** The line itself is at fault, so to resume at it would fail again. */
const FAULTS_OF_A_LINE = ['overflow', 'out_of_scope'];

export interface CountStatus {
  /** Lines that took effect. Blank ones do not count. */
  applied: number;
  /** Bad lines that --skip-bad-lines left out. */
  skipped?: number;
  /** Every line before this one is done with. */
  nextLine: number;
  /** The lines from `nextLine` to this one were sent, and no answer came. */
  uncertainThroughLine?: number;
}

class RefusedLine extends BadLine {
  readonly code: string;

  constructor(line: number, { code, message }: ServiceError) {
    // The service numbers the lines of one piece.
    super(line, message.replace(/^(Stopped at line \d+;[^.]*\. |On line \d+[,:] )/, ''));
    this.code = code;
  }
}

export async function send(
  client: Client,
  { text, options, lineOf, nextLine }: Piece,
  status: CountStatus,
  timeoutMs: number | undefined,
): Promise<void> {
  try {
    status.applied += await client.counters.countLines(text, {
      ...options,
      retrySafe: true,
      timeoutMs,
    });
    status.nextLine = nextLine;
  } catch (error) {
    if (
      !(error instanceof ServiceError) ||
      error.code === 'internal_error' ||
      error.code === 'outcome_unknown'
    ) {
      if (codeOf(error) !== 'unreachable') status.uncertainThroughLine = nextLine - 1;
      throw error;
    }
    const { applied, line } = error.problem;
    if (line === undefined) throw error;
    if (applied !== undefined) {
      status.applied += applied;
      status.nextLine = lineOf(line);
    }
    throw new RefusedLine(lineOf(line), error);
  }
}

export function codeOf(error: unknown): string {
  if (error instanceof TallycacheError || error instanceof RefusedLine) return error.code;
  return error instanceof BadLine ? 'invalid_line' : 'failed';
}

/** What was counted, and how to go on. */
export function describe(status: CountStatus, error: unknown): string {
  const { applied, nextLine, uncertainThroughLine: last } = status;
  const done = `Counted ${plural(applied, 'line')} before line ${nextLine}`;
  if (last !== undefined) {
    return `${done}. Lines ${nextLine} to ${last} may or may not have been counted; no later one was.`;
  }
  const code = codeOf(error);
  const canSkip = code === 'invalid_line' && !(error instanceof BadInput);
  if (applied === 0) {
    return `Nothing was counted${canSkip ? '; --skip-bad-lines leaves such lines out' : ''}.`;
  }
  const resume = `resume with --from-line ${nextLine}`;
  const account = `${done}, and none from there on;`;
  if (canSkip)
    return `${account} mend the line and ${resume}, or add --skip-bad-lines to that to leave it out.`;
  if (!(error instanceof BadInput) && !FAULTS_OF_A_LINE.includes(code))
    return `${account} ${resume}.`;
  return `${account} put that right, and then ${resume}.`;
}
