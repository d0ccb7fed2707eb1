import type { ServerResponse } from 'node:http';
import type { DisconnectSignal } from '../route.js';

export function disconnectOf(res: ServerResponse): DisconnectSignal {
  let controller: AbortController | undefined;
  return () => {
    if (controller === undefined) {
      controller = new AbortController();
      res.once('close', () => controller?.abort(null));
    }
    // The response closes a moment after its socket does, and may have done so before we listened.
    if (!res.req.socket.writable) controller.abort(null);
    return controller.signal;
  };
}
