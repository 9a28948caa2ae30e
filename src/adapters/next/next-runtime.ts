import type { CacheControl, Durations, HandlerContext, NextCacheHandlerClass } from "./types.ts";

// All that the handlers take from Next.js beyond its documented interfaces. The modules are those of the running
// server, found at run time. Next.js also bundles a handler into the proxy, so no import here is visible to a bundler.

/** Both handlers use this namespace. A page and its data then have positions in one log of changes. */
export const NAMESPACE = "next";

interface Storage<TStore> {
  getStore(): TStore | undefined;
  run<T>(store: undefined, work: () => T): T;
}

interface NextModules {
  work: Storage<{ isOnDemandRevalidate?: boolean }>;
  workUnit: Storage<{ type: string }>;
  version: string;
  load<T>(path: string): T;
}

let found: NextModules | undefined;
const triedFrom = new Set<string>();

function isBefore(version: string, major: number, minor: number): boolean {
  const [givenMajor = 0, givenMinor = 0] = version.split(".").map(Number);
  return givenMajor < major || (givenMajor === major && givenMinor < minor);
}

function loadFrom(folder: string): NextModules | undefined {
  const { resolve } = process.getBuiltinModule("node:path");
  const require = process.getBuiltinModule("node:module").createRequire(`${resolve(folder)}/`);
  let version: string;
  try {
    version = require("next/package.json").version;
  } catch {
    return undefined;
  }
  if (isBefore(version, 15, 5)) {
    throw new TypeError(
      `cairn-cache/next needs Next.js 15.5 or later, and found ${version}. Upgrade Next.js`,
    );
  }
  const load = (path: string) => require(`next/dist/server/${path}.js`);
  return {
    work: load("app-render/work-async-storage.external").workAsyncStorage,
    workUnit: load("app-render/work-unit-async-storage.external").workUnitAsyncStorage,
    version,
    load,
  };
}

/** Next.js's modules, or `undefined` outside Next.js. */
function nextModules(serverDistDir?: string): NextModules | undefined {
  if (found || process.env.NEXT_RUNTIME === "edge") return found;
  for (const folder of [serverDistDir, process.argv[1], process.cwd()]) {
    if (found || !folder || triedFrom.has(folder)) continue;
    found = loadFrom(folder);
    triedFrom.add(folder);
  }
  return found;
}

/** `next build` and `next dev` keep their caches to themselves, so that they need no shared store. */
export const isBuildOrDev = (): boolean =>
  process.env.NEXT_PHASE === "phase-production-build" || process.env.NODE_ENV === "development";

/**
 * Runs the cache's own work apart from the render that asked for it. Inside a prerender, Next.js would take our
 * `Date.now()` for the page's and fail it, and would cache a store's `fetch` or make the page dynamic over it.
 */
export function outsideRender<T>(work: () => T): T {
  const next = nextModules();
  return next ? next.work.run(undefined, () => next.workUnit.run(undefined, work)) : work();
}

/** Whether what is read now goes straight into a response, and not into a page or value that will be cached. */
export const isDynamicRequest = (): boolean => nextModules()?.workUnit.getStore()?.type === "request";

/** Whether `res.revalidate()` caused this render. It computes everything anew, without a `get`. */
export const isOnDemandRender = (): boolean => !!nextModules()?.work.getStore()?.isOnDemandRevalidate;

/** The handler that Next.js uses when it is given none. */
export const fileSystemCacheOf = ({ serverDistDir }: HandlerContext): NextCacheHandlerClass | undefined =>
  nextModules(serverDistDir)?.load<{ default: NextCacheHandlerClass }>(
    "lib/incremental-cache/file-system-cache",
  ).default;

type SharedCacheControls = { set(route: string, cacheControl: CacheControl): void };
let sharedCacheControls: SharedCacheControls | undefined;

/**
 * Older versions of Next.js ignore the `cacheControl` that a handler returns, and know only that of the pages which
 * their own process has rendered. This tells them that of a page from another server.
 */
export function announceCacheControl(route: string, cacheControl: CacheControl): void {
  if (!found || !isBefore(found.version, 16, 5)) return;
  const path = "lib/incremental-cache/shared-cache-controls.external";
  if (!sharedCacheControls) {
    const loaded = found.load<{ SharedCacheControls: new () => SharedCacheControls }>(path);
    sharedCacheControls = new loaded.SharedCacheControls();
  }
  sharedCacheControls.set(route, cacheControl);
}

/** Older versions of Next.js serve an expired page once more, while they render it again. */
export const waitsForExpiredPages = (): boolean => !!found && !isBefore(found.version, 16, 5);

/** The clock that Next.js compares times with. It drifts from `Date.now()` in a long-lived process. */
export const nextNow = (): number => performance.timeOrigin + performance.now();

/** For how many milliseconds after a revalidation the old values may be served. */
export const servableFor = (durations: Durations | undefined): number =>
  durations ? (durations.expire ?? Infinity) * 1000 : 0;
