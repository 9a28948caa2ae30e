import { sharedByCopies } from "../contract/copies.ts";
import type { NodeSocket } from "./server-response.ts";

// When a route fails after it has sent its response, as one that sends twice does, Express destroys the socket. Without
// the cache the response has left by then. With it, the response may be waiting for an `ETag` or an invalidation.

interface Guard {
  /** How many caches hold an answer for the socket. A request may pass through more than one. */
  holders: number;
  /** Gives the socket its own `destroy` back, and calls it if anyone has asked for that. */
  end(): void;
}

const guards = sharedByCopies("http-socket-guards.1", () => new WeakMap<NodeSocket, Guard>());

/** Puts off any `socket.destroy()` until the function that this returns is called. */
export function postponeDestroy(socket: NodeSocket): () => void {
  const guard = guards.get(socket) ?? startGuard(socket);
  guards.set(socket, guard);
  guard.holders++;
  return () => {
    if (--guard.holders > 0) return;
    guards.delete(socket);
    guard.end();
  };
}

function startGuard(socket: NodeSocket): Guard {
  const { destroy } = socket;
  let isRequested = false;
  socket.destroy = (error) => {
    // With an error the connection is broken, and there is nothing left to wait for.
    if (error) return destroy.call(socket, error);
    isRequested = true;
    return socket;
  };
  return {
    holders: 0,
    end() {
      socket.destroy = destroy;
      if (isRequested) socket.destroy();
    },
  };
}
