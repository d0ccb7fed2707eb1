import { script } from '../script.js';

/** Gives the version of the layout, having set it to ARGV[1] if there was none. */
export const FORMAT = script(`
local version = redis.call('GET', KEYS[1])
if version then return version end
redis.call('SET', KEYS[1], ARGV[1])
return ARGV[1]
`);
