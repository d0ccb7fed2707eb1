/** The one list of key spaces. The compiler refuses it if it lacks a space that is declared. */
import { KeySpaces } from '../store/key-spaces.js';
import { cache } from './cache/index.js';
import { counters } from './counters/index.js';
import { limits } from './limits/index.js';
import { retries } from './retries/index.js';

/** An export has the spaces with the newest `exportLine.version` first, and otherwise this order. */
export const SPACES = new KeySpaces({ limits, counters, cache, idempotency: retries });
