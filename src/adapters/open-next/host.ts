import { sharedByCopies } from "../../contract/copies.ts";
import type { Context } from "../../engine/index.ts";

// All that the adapter takes from OpenNext and Next.js beyond the interfaces of the two overrides. It is all on
// `globalThis`, so neither has to be imported.

/** What `getCloudflareContext()` gives. Each request has one, which its middleware and its server share. */
export interface CloudflareContext {
  env: { ASSETS?: { fetch(url: string, init: { redirect: "manual" }): Promise<Response> } };
  ctx: Context;
}

/** What is used of the build's `prerender-manifest.json`. */
export interface PrerenderManifest {
  routes: Record<
    string,
    { srcRoute?: string | null; initialRevalidateSeconds?: number | false; initialExpireSeconds?: number }
  >;
  dynamicRoutes: Record<string, { fallback?: string | false | null }>;
}

/** Next.js's own cache object, which it makes for each request that reaches its server. */
interface NextCache {
  isOnDemandRevalidate?: boolean;
  prerenderManifest?: PrerenderManifest;
}

interface OpenNextRequest {
  isISRRevalidation?: boolean;
  pendingPromiseRunner?: { await?(): Promise<void> };
}

interface Globals {
  [CLOUDFLARE_CONTEXT]?: CloudflareContext;
  __openNextAls?: { getStore(): OpenNextRequest | undefined; constructor: { snapshot?(): Runner } };
  __incrementalCache?: NextCache | undefined;
  __BUILD_TIMESTAMP_MS__?: number;
  process?: { env: Record<string, string | undefined> };
}

/** Runs work in the asynchronous context of an earlier moment. */
export type Runner = <T>(work: () => T) => T;

const CLOUDFLARE_CONTEXT = Symbol.for("__cloudflare-context__");
const globals = globalThis as unknown as Globals;

export function currentContext(): CloudflareContext {
  const context = globals[CLOUDFLARE_CONTEXT];
  if (context) return context;
  throw new TypeError(
    "cairn-cache: openNextCache works only in a request of a Worker that OpenNext has built",
  );
}

/** The `deploymentId` of `next.config` if there is one, and else the id that Next.js gave the build. */
export function currentBuildId(): string {
  const id = globals.process?.env.OPEN_NEXT_BUILD_ID;
  if (id) return id;
  throw new TypeError("cairn-cache: OpenNext has not set OPEN_NEXT_BUILD_ID. Upgrade @opennextjs/cloudflare");
}

export const buildTime = (): number => globals.__BUILD_TIMESTAMP_MS__ ?? Date.now();

export const captureAsyncContext = (): Runner | undefined => globals.__openNextAls?.constructor.snapshot?.();

/** Whether OpenNext's queue has sent this request, to render a stale page again. */
export const isQueuedRender = (): boolean => !!globals.__openNextAls?.getStore()?.isISRRevalidation;

/** Calls `listener` when the response and its writes to the cache are done, if this version of OpenNext shows that. */
export function onRequestEnd(listener: () => void): void {
  const runner = globals.__openNextAls?.getStore()?.pendingPromiseRunner;
  const drain = runner?.await;
  if (runner && drain) runner.await = () => drain.call(runner).finally(listener);
}

/**
 * Next.js puts each request's cache object in one global variable, which the next request overwrites. An accessor in
 * its place notes which request each belongs to. It has to be there before the first request.
 */
export function watchNextCaches() {
  return sharedByCopies("open-next.next-caches.1", () => {
    const seen = { byRequest: new WeakMap<object, NextCache>(), latest: globals.__incrementalCache };
    Object.defineProperty(globals, "__incrementalCache", {
      configurable: true,
      get: () => seen.latest,
      set(cache: NextCache | undefined) {
        const context = globals[CLOUDFLARE_CONTEXT];
        if (context && cache) seen.byRequest.set(context, cache);
        seen.latest = cache;
      },
    });
    return seen;
  });
}

/** Whether `res.revalidate()` has sent this request. The queue's requests look the same to Next.js. */
export const isOnDemandRender = (): boolean =>
  !!watchNextCaches().byRequest.get(currentContext())?.isOnDemandRevalidate && !isQueuedRender();

/** It is unknown until a request has reached this isolate's Next.js server. */
export const prerenderManifest = (): PrerenderManifest | undefined =>
  watchNextCaches().latest?.prerenderManifest;
