import { sharedByCopies } from "../contract/copies.ts";
import type { NodeHeaders, NodeResponse } from "./server-response.ts";

// Express has no event for a route that throws, and an error never passes back through earlier middleware. But on its
// way to any error handler it goes through one method of the router's layers. That method is wrapped, once, by one
// that notes the response's headers and changes nothing else.

interface Router {
  stack?: object[];
}

/** What is used of Express's request to find its router. */
export interface RoutedRequest {
  app?: unknown;
  /** The router sets this while it works on the request. */
  next?: unknown;
}

type HandleError = (error: unknown, req: object, res: NodeResponse, next: unknown) => unknown;

const { wrappedLayers, headersAtFailure } = sharedByCopies("http-express-failures.1", () => ({
  wrappedLayers: new WeakSet<object>(),
  headersAtFailure: new WeakMap<object, NodeHeaders>(),
}));

/** Starts to watch a request. The result gives the headers as they were when it failed, if it has. */
export function watchExpressRoute(req: RoutedRequest, res: NodeResponse): () => NodeHeaders | undefined {
  wrapLayersOf(req.app);
  // An error from before the cache has been recovered from, or the request would not be here.
  headersAtFailure.delete(req);
  const wasInRouter = req.next !== undefined;
  return () => {
    // An error that no layer follows leaves the router at once, and Express's own error page answers.
    const hasLeftRouter = wasInRouter && req.next === undefined;
    return headersAtFailure.get(req) ?? (hasLeftRouter ? res.getHeaders() : undefined);
  };
}

function wrapLayersOf(app: unknown): void {
  // Express 4 has `_router` and `handle_error`, and throws if its `router` is read.
  const routers = app as { _router?: Router; router?: Router } | undefined;
  const layer = (routers?._router ?? routers?.router)?.stack?.[0];
  const prototype: Record<string, HandleError | undefined> | undefined =
    layer && Object.getPrototypeOf(layer);
  if (!prototype || wrappedLayers.has(prototype)) return;
  wrappedLayers.add(prototype);

  for (const name of ["handleError", "handle_error"]) {
    const original = prototype[name];
    if (!original) continue;
    prototype[name] = function (this: unknown, error, req, res, next) {
      if (!headersAtFailure.has(req)) headersAtFailure.set(req, res.getHeaders?.());
      return original.call(this, error, req, res, next);
    };
  }
}
