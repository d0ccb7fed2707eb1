/**
 * The dashboard's script, which runs in the browser. `shell/` signs in, and shows the view that the
 * URL names: `overview/`, `keys/` or `sums/`. `api-page/` is the other page, at /docs, and `shared/`
 * has what these have in common.
 */
import { closeKey, openKey } from './key-view/key-view.js';
import { browseKeys, clearKeys } from './keys/key-browser.js';
import { overview } from './overview/overview.js';
import { startFrame } from './shell/frame.js';
import { followOpenKey } from './shell/open-key.js';
import { startViews } from './shell/views.js';

startViews({ overview, keys: { show: browseKeys, hide: clearKeys, clear: clearKeys } });
followOpenKey({ openKey, closeKey }, () => {});
startFrame();
