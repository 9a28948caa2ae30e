import { BoundedMap } from "../../contract/bounded-map.ts";
import { sharedByCopies } from "../../contract/copies.ts";
import { milliseconds } from "../../contract/duration.ts";
import { failure } from "../../contract/error.ts";
import { withTimeout } from "../../contract/timeouts.ts";
import type { Computed, Validity } from "../../engine/index.ts";
import type { HostOptions } from "../host-cache.ts";
import { buildTime, type CloudflareContext, currentBuildId, prerenderManifest } from "./host.ts";
import { type Data, endOf, entryOf, FORMAT, type Stored } from "./stored.ts";

// What `next build` has rendered and fetched. It is read from the Worker's static assets, so it is deployed with the
// Worker, and no store has to be filled.

/** OpenNext's commands copy the build's entries into the assets if the incremental cache has this name. */
export const STATIC_ASSETS_CACHE = "cf-static-assets-incremental-cache";
/** Where they put them. Cloudflare serves no asset under `cdn-cgi` to the public. */
const FOLDER = ["cdn-cgi", "_next_cache"];
/** The assets get as long as a store, and this is the default of `storeTimeout`. */
const DEFAULT_TIMEOUT = 2000;
/** Forgetting one page costs one more stale response. */
const MAX_STALE_PAGES = 10_000;

function assetUrlOf(buildId: string, type: "cache" | "fetch", hostKey: string): string | undefined {
  const path = hostKey.replace(/^\//, "");
  const file = type === "fetch" ? `__fetch/${buildId}/${path}` : `${buildId}/${path}.cache`;
  const segments = [...FOLDER, ...file.split("/")];
  // A page's key holds the path that a visitor asked for. With these parts, a URL would lead to another page's file.
  const isAmbiguous = segments.some((segment) => /^\.{0,2}$|\p{Surrogate}/u.test(segment));
  return isAmbiguous ? undefined : `http://assets.local/${segments.map(encodeURIComponent).join("/")}`;
}

/** The build that this Worker runs, as one request reads it. */
export class Build {
  readonly id = currentBuildId();
  readonly #context: CloudflareContext;
  readonly #options: HostOptions;

  constructor(context: CloudflareContext, options: HostOptions) {
    this.#context = context;
    this.#options = options;
  }

  /** The `seed` of a read. However often it is called, it reads the assets once. A failure is a reported miss. */
  seedOf(type: "cache" | "fetch", hostKey: string): () => Promise<Computed<Stored> | undefined> {
    let reading: Promise<Computed<Stored> | undefined> | undefined;
    return () => (reading ??= this.#readInTime(assetUrlOf(this.id, type, hostKey), hostKey));
  }

  async #readInTime(url: string | undefined, hostKey: string) {
    if (!url) return undefined;
    const { storeTimeout = DEFAULT_TIMEOUT, onError = console.error } = this.#options;
    try {
      const timeout = milliseconds(storeTimeout, "storeTimeout");
      const built = await withTimeout<Stored | undefined | "late">(this.#read(url), timeout, () => "late");
      if (built === "late") throw new Error(`The assets did not answer in ${timeout} ms`);
      return built && entryOf(built);
    } catch (thrown) {
      const message = "What the build made could not be read from the assets; see cause";
      // The listener may throw or reject, and there is nobody left to tell of that.
      Promise.resolve(failure("store_failed", message, hostKey, "assets", thrown))
        .then(onError)
        .catch(() => {});
      return undefined;
    }
  }

  async #read(url: string): Promise<Stored | undefined> {
    const { ASSETS } = this.#context.env;
    if (!ASSETS) throw new Error("The Worker has no binding named ASSETS");
    const response = await ASSETS.fetch(url, { redirect: "manual" });
    if (!response.ok) {
      await response.body?.cancel();
      if (response.status >= 500) throw new Error(`The assets answered with status ${response.status}`);
      return undefined;
    }
    // A fetch has a time of its own, since Next.js may have taken it from the cache of an earlier build.
    const { lastModified = buildTime(), ...data } = (await response.json()) as Data & {
      lastModified?: number;
    };
    return { format: FORMAT, storedAt: lastModified, since: {}, data, isFromBuild: true };
  }
}

/** A page's key is its path, with `/` spelled `/index`, after a prefix that stands for its source file. */
function routeOf(hostKey: string) {
  const path = hostKey.replace(/^\/route-cache\/.*?\/\$(?=\/)/, "").replace(/^\/index(?=\/|$)/, "") || "/";
  return prerenderManifest()?.routes[path];
}

/** Whether the build has an App Router page for this key, in a route with `dynamicParams = false`. */
export function isOfClosedRoute(hostKey: string): boolean {
  const source = hostKey.startsWith("/route-cache/APP_PAGE/") && routeOf(hostKey)?.srcRoute;
  return !!source && prerenderManifest()?.dynamicRoutes[source]?.fallback === false;
}

const stalePages = () =>
  sharedByCopies("open-next.stale-pages.1", () => new BoundedMap<string, true>(MAX_STALE_PAGES));

/** OpenNext's cache interceptor has a manifest of its own, and tells when a page's time is up. */
export function noteStaleInBuild(key: string): void {
  stalePages().set(key, true);
}

/**
 * A page from the build does not hold its lifetime. If it counted as fresh for ever, an isolate that has it in memory
 * would never look for the page that another isolate has rendered in its place.
 */
export function validityOfBuiltPage(key: string, hostKey: string, { storedAt }: Stored): Validity {
  const route = routeOf(hostKey);
  const now = Date.now();
  if (now >= endOf(storedAt, route?.initialExpireSeconds)) return "invalid";
  return now >= endOf(storedAt, route?.initialRevalidateSeconds) || stalePages().get(key)
    ? "expired"
    : "valid";
}
