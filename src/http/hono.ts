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

/** Notes in `outer.removed` each header that the route removes with `c.header`. The result ends that. */
function watchRemovals(c: HonoContext, outer: OuterMiddleware): () => void {
  const { header } = c;
  // In some versions of Hono, `header` is a getter, which cannot be assigned to.
  const useHeader = (value: HonoContext["header"]) =>
    Object.defineProperty(c, "header", { value, configurable: true, writable: true });
  useHeader((name, value, options) => {
    if (value === undefined) outer.removed.add(name.toLowerCase());
    else outer.removed.delete(name.toLowerCase());
    header.call(c, name, value, options);
  });
  return () => useHeader(header);
}

/** Notes the headers as they are when the route throws. Hono sets `c.error` just before it calls its error handler. */
function watchFailure(c: HonoContext, outer: OuterMiddleware): void {
  // Another of our caches further out may be watching too.
  const outerSetter = Object.getOwnPropertyDescriptor(c, "error")?.set;
  let { error } = c;
  Object.defineProperty(c, "error", {
    configurable: true,
    enumerable: true,
    get: () => error,
    set(thrown) {
      error = thrown;
      if (thrown !== undefined) outer.headersAtFailure ??= currentHeadersOf(c);
      outerSetter?.call(c, thrown);
    },
  });
}

const currentHeadersOf = (c: HonoContext) => c.newResponse(null).headers;

/** Runs the route, and notes in `outer` what it does that its response does not show. */
async function runRoute(c: HonoContext, next: () => Promise<void>, outer: OuterMiddleware): Promise<void> {
  watchFailure(c, outer);
  const stopWatching = watchRemovals(c, outer);
  try {
    await next();
  } finally {
    stopWatching();
  }
  if (!c.finalized) return;
  // A `Response` that the route made by itself has none of the outer headers, without having removed any. One that has
  // some of them has had the rest deleted.
  const fields = [...outer.headers];
  if (!fields.some(([name, value]) => c.res.headers.get(name) === value)) return;
  for (const [name] of fields) if (!c.res.headers.has(name)) outer.removed.add(name);
}

/** The route's response with the outer headers that bear on storing it, and without the others. */
function storableForm(response: Response, outer: OuterMiddleware): Response {
  const hasOuterHeaders = !outer.headers.keys().next().done;
  if (!hasOuterHeaders || !isCopyable(response)) return response;
  // It is copied, since the headers of a fetched response cannot be changed.
  const copy = new Response(response.body, response);
  // A `Response` that the route made by itself lacks the outer headers, so they are added first.
  addOuter(copy.headers, outer);
  removeOuter(copy.headers, outer.headers);
  return copy;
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
    const outer: OuterMiddleware = { headers: currentHeadersOf(c), removed: new Set() };
    let isAnswered = false;
    const route = async (request: Request) => {
      c.req.raw = request;
      await runRoute(c, next, outer);
      // There is nothing to store if a stale response has stood in for a route that was late, or the route gave none.
      return isAnswered || !c.finalized ? Response.error() : storableForm(c.res, outer);
    };

    const answer = await serve(cache, raw, route, executionContextOf(c), outer);
    isAnswered = true;
    c.req.raw = raw;
    // Hono has its own error for a route that gives no response.
    if (answer.status === 0 && !c.finalized) return;
    if (isCopyable(answer)) addOuter(answer.headers, outer);
    // The old response is cleared first, or Hono would merge its headers into the new one.
    c.res = undefined;
    c.res = answer;
  });
}
