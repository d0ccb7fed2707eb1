/** Shows the view that the URL names, once the service has let the user in. */
import { connection, onConnection } from '../shared/connection.js';
import { byId } from '../shared/dom.js';
import { go, here, onPlace, type View } from '../shared/place.js';

/** Each view has the element `NAME-view`, and the link `NAME-link` in the masthead. */
export function startViews(views: Record<string, View>): void {
  function draw(): void {
    const { state, scope } = connection();
    const { view, query } = here();
    // A token with a prefix has nothing to see on the overview.
    if (view === '' && scope) return go('keys', {}, { replace: true });
    const named = Object.hasOwn(views, view) ? view : 'overview';
    for (const name in views) {
      const isShown = name === named && scope !== undefined;
      byId(`${name}-link`).ariaCurrent = name === named ? 'page' : null;
      byId(`${name}-view`).hidden = !isShown;
      if (isShown) views[name].show(query);
      else views[name].hide();
      if (scope === undefined) views[name].clear();
    }
    byId('connecting').hidden = state !== 'connecting';
    document.title = `${byId(`${named}-link`).textContent} · tallycache`;
  }
  onPlace(draw);
  onConnection(draw);
}
