import { AsyncLocalStorage } from "node:async_hooks";
import { openNextCache } from "cairn-cache/open-next";
import { afterEach, beforeEach, vi } from "vitest";
import { stageFleet } from "../adapters/fleet.ts";

// A stand-in for the globals of a Worker that OpenNext has built, for the cases that need a fake clock or a broken
// part. `app.open-next.ts` tests the real thing.

const contexts = new AsyncLocalStorage();
const CONTEXT = Symbol.for("__cloudflare-context__");

export function useOpenNextGlobals() {
  beforeEach(() => {
    vi.stubEnv("OPEN_NEXT_BUILD_ID", "build");
    vi.stubGlobal("__openNextAls", { getStore: () => ({ isISRRevalidation: contexts.getStore().isQueued }) });
    Object.defineProperty(globalThis, CONTEXT, { configurable: true, get: () => contexts.getStore() });
  });
  afterEach(() => {
    vi.unstubAllEnvs();
    vi.unstubAllGlobals();
    delete globalThis[CONTEXT];
  });
}

/** The overrides as one request sees them. */
export function requestTo(
  { incrementalCache, tagCache },
  { env = {}, isOnDemand = false, isQueued = false, routes = {} } = {},
) {
  const context = { env, isQueued, ctx: { waitUntil() {} } };
  contexts.run(context, () => {
    globalThis.__incrementalCache = {
      isOnDemandRevalidate: isOnDemand || isQueued,
      prerenderManifest: { routes },
    };
  });
  const methods = Object.entries({ ...incrementalCache, ...tagCache });
  return Object.fromEntries(
    methods.map(([name, method]) => [name, (...args) => contexts.run(context, method, ...args)]),
  );
}

/** Two isolates. Each call of `a` or `b` starts a request. */
export function stageIsolates() {
  const fleet = stageFleet();
  const assets = { files: new Map(), asked: [] };
  const ASSETS = {
    async fetch(url) {
      const path = new URL(url).pathname.replace("/cdn-cgi/_next_cache/", "");
      assets.asked.push(path);
      return assets.files.get(path)?.() ?? new Response(null, { status: 404 });
    },
  };
  function isolate() {
    const overrides = openNextCache(fleet.options());
    return (options = {}) => requestTo(overrides, { env: { ASSETS }, ...options });
  }
  return { ...fleet, assets, a: isolate(), b: isolate() };
}
