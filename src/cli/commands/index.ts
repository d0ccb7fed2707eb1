/**
 * The commands that talk to a running service, through the client.
 */
import { count } from './count/index.js';
import { deleteCommand, list } from './key-spaces.js';
import { get, incr, set } from './keys.js';
import { limit } from './limit.js';
import { stats, sum, top } from './summaries.js';
import { exportCommand, importCommand } from './transfer.js';

export const COMMANDS = [
  count,
  top,
  sum,
  list,
  get,
  set,
  incr,
  deleteCommand,
  limit,
  stats,
  exportCommand,
  importCommand,
];
