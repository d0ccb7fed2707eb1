/**
 * The dashboard's script, which runs in the browser. `shell/` signs in, and shows the view that the
 * URL names: `overview/`, `keys/` or `sums/`. `api-page/` is the other page, at /docs, and `shared/`
 * has what these have in common.
 */
import { browseKeys, clearKeys } from './keys/key-browser.js';
import { overview } from './overview/overview.js';
import { startFrame } from './shell/frame.js';
import { startViews } from './shell/views.js';

startViews({ overview, keys: { show: browseKeys, hide: clearKeys, clear: clearKeys } });
startFrame();
