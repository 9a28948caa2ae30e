import { assertOption } from "../contract/error.ts";
import type { Context } from "../engine/index.ts";
import { type Controls, withControls } from "./controls.ts";
import { createHttpCache } from "./http-cache.ts";
import type { HttpCacheOptions } from "./options.ts";
import { serve } from "./serve.ts";

/** The options of `createCacheHandler`. `TContext` is what each request passes on to the handler. */
export interface CacheHandlerOptions<TContext = Context | undefined> extends HttpCacheOptions {
  /** Makes the responses, whose headers say what may be stored. It gets the `ctx` that came with the request. */
  handler: (request: Request, ctx: TContext) => Response | PromiseLike<Response>;
}

/** Answers a request. Background work goes through `ctx.waitUntil`, or without one through the platform's. */
export type CacheHandler<TContext = Context | undefined> = Controls &
  ((
    request: Request,
    ...ctx: undefined extends TContext ? [ctx?: TContext] : [ctx: TContext]
  ) => Promise<Response>);

/**
 * A shared HTTP cache (RFC 9111) in front of `handler`. It is cheap, and may be rebuilt on every request.
 *
 * @example
 * const handle = createCacheHandler({ handler: render, stores: [new MemoryStore({ persistentMap })] });
 * export default { fetch: (request, env, ctx) => handle(request, ctx) };
 */
export function createCacheHandler<TContext = Context | undefined>(
  options: CacheHandlerOptions<TContext>,
): CacheHandler<TContext> {
  const handler = options?.handler;
  assertOption(typeof handler === "function", "handler", "a function from a Request to a Response");
  const cache = createHttpCache(options);
  return withControls(cache, (request: Request, ctx?: TContext) =>
    serve(cache, request, (forwarded) => handler(forwarded, ctx as TContext), ctx),
  );
}
