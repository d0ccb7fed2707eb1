/**
 * The dashboard's script, which runs in the browser. `shell/` signs in, and shows the view that the
 * URL names: `overview/`, `keys/` or `sums/`. `key-view/` opens one key above any of them.
 * `api-page/` is the other page, at /docs, and `shared/` has what these have in common.
 */
import { keysView, refreshKeys } from './keys/keys-view.js';
import { overview } from './overview/overview.js';
import { startFrame } from './shell/frame.js';
import { followOpenKey } from './shell/open-key.js';
import { startViews } from './shell/views.js';
import { sumsView } from './sums/sums-view.js';

startViews({ overview, keys: keysView, sums: sumsView });
followOpenKey(refreshKeys);
startFrame();
