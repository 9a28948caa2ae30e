import { Buffer } from "node:buffer";
import { type Controls, withControls } from "../http/controls.ts";
import { type RoutedRequest, watchExpressRoute } from "../http/express-failures.ts";
import { createHttpCache } from "../http/http-cache.ts";
import type { MiddlewareOptions } from "../http/options.ts";
import { type NodeRequest, serveNodeRequest } from "../http/server-request.ts";
import type { NodeResponse } from "../http/server-response.ts";

/** The options of `expressCache`. */
export type ExpressCacheOptions = MiddlewareOptions;

/** What the middleware uses of Express's request. */
interface ExpressRequest extends NodeRequest, RoutedRequest {
  readonly protocol: string;
  readonly host: string | undefined;
  originalUrl: string;
  baseUrl: string;
  url: string;
}

type Next = (error?: unknown) => void;

/**
 * A shared HTTP cache as Express middleware. What comes after it runs only on a miss.
 *
 * @example
 * app.use(expressCache({ stores: [new MemoryStore()] }));
 */
export function expressCache(
  options: ExpressCacheOptions,
): Controls & ((req: ExpressRequest, res: NodeResponse, next: Next) => void) {
  const cache = createHttpCache(options, true);
  return withControls(cache, (req: ExpressRequest, res: NodeResponse, next: Next) => {
    serveNodeRequest(cache, {
      req,
      res,
      protocol: req.protocol,
      host: req.host,
      target: req.originalUrl,
      routedTarget: req.baseUrl + req.url,
      outerHeaders: res.getHeaders(),
      encoder: Buffer,
      next,
      watchRoute: () => watchExpressRoute(req, res),
    }).catch(next);
  });
}
