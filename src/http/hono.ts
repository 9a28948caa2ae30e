import { type Controls, withControls } from "./controls.ts";
import { createHttpCache } from "./http-cache.ts";
import type { MiddlewareOptions } from "./options.ts";
import { addOuter, removeOuter } from "./outer-headers.ts";
import { isCopyable } from "./respond.ts";
import { serve } from "./serve.ts";

/** The options of `honoCache`. */
export type HonoCacheOptions = MiddlewareOptions;

/** What the middleware uses of Hono's context. */
interface HonoContext {
  req: { raw: Request };
  get res(): Response;
  set res(response: Response | undefined);
  readonly finalized: boolean;
  readonly executionCtx: unknown;
  newResponse(body: null): Response;
}

function executionContextOf(c: HonoContext): unknown {
  try {
    return c.executionCtx;
  } catch {
    // Hono throws where the runtime has none.
  }
}

/**
 * A shared HTTP cache as Hono middleware. What comes after it runs only on a miss.
 *
 * @example
 * app.use(honoCache({ stores: [new MemoryStore()] }));
 */
export function honoCache(
  options: HonoCacheOptions,
): Controls & ((c: HonoContext, next: () => Promise<void>) => Promise<void>) {
  const cache = createHttpCache(options, true);
  return withControls(cache, async (c: HonoContext, next: () => Promise<void>) => {
    const { raw } = c.req;
    const outer = c.newResponse(null).headers;
    let isAnswered = false;
    const route = async (request: Request) => {
      c.req.raw = request;
      await next();
      // Nothing to store: a stale response has stood in for a route that was late, or the route gave none.
      if (isAnswered || !c.finalized) return Response.error();
      if (outer.keys().next().done || !isCopyable(c.res)) return c.res;
      // A copy, since the headers of a fetched response cannot be changed.
      const response = new Response(c.res.body, c.res);
      // A `Response` that the route made by itself lacks the outer headers, and some bear on storing it.
      addOuter(response.headers, outer);
      removeOuter(response.headers, outer);
      return response;
    };

    const answer = await serve(cache, raw, route, executionContextOf(c));
    isAnswered = true;
    c.req.raw = raw;
    // Hono has its own error for a route that gives no response.
    if (!answer.status && !c.finalized) return;
    if (isCopyable(answer)) addOuter(answer.headers, outer);
    // Hono would merge the headers of the response that it holds into the new one.
    c.res = undefined;
    c.res = answer;
  });
}
