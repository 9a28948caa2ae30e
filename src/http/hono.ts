import { type Controls, withControls } from "./controls.ts";
import { createHttpCache } from "./http-cache.ts";
import type { MiddlewareOptions } from "./options.ts";
import { addOuter, type OuterMiddleware, removeOuter } from "./outer-headers.ts";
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
  readonly error?: unknown;
  header(name: string, value?: string, options?: { append?: boolean }): void;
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

/** Runs the route, and records which of the outer headers it removes. */
async function runRoute(c: HonoContext, next: () => Promise<void>, outer: OuterMiddleware): Promise<void> {
  const { header } = c;
  // In some versions of Hono, `header` is a getter, which cannot be assigned to.
  const useHeader = (value: HonoContext["header"]) =>
    Object.defineProperty(c, "header", { value, configurable: true, writable: true });
  useHeader((name, value, options) => {
    if (value === undefined) outer.removed.add(name.toLowerCase());
    else outer.removed.delete(name.toLowerCase());
    header.call(c, name, value, options);
  });
  try {
    await next();
  } finally {
    useHeader(header);
  }
  outer.hasRouteFailed = c.error !== undefined;
  if (!c.finalized) return;
  // A `Response` that the route made by itself has none of the outer headers. One that has some has lost the rest.
  const fields = [...outer.headers];
  if (!fields.some(([name, value]) => c.res.headers.get(name) === value)) return;
  for (const [name] of fields) if (!c.res.headers.has(name)) outer.removed.add(name);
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
    const outer: OuterMiddleware = { headers: c.newResponse(null).headers, removed: new Set() };
    let isAnswered = false;
    const route = async (request: Request) => {
      c.req.raw = request;
      await runRoute(c, next, outer);
      // Nothing to store: a stale response has stood in for a route that was late, or the route gave none.
      if (isAnswered || !c.finalized) return Response.error();
      if (outer.headers.keys().next().done || !isCopyable(c.res)) return c.res;
      // A copy, since the headers of a fetched response cannot be changed.
      const response = new Response(c.res.body, c.res);
      // A `Response` that the route made by itself lacks the outer headers, and some bear on storing it.
      addOuter(response.headers, outer);
      removeOuter(response.headers, outer.headers);
      return response;
    };

    const answer = await serve(cache, raw, route, executionContextOf(c), outer);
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
