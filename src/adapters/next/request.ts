import type { HostLoad } from "../host-cache.ts";
import { OpenLoads } from "../open-loads.ts";
import type { GetContext, HandlerContext, NextValue } from "./types.ts";

/** What is remembered between the `get`s and the `set`s of one request. */
export class RequestState {
  /** Stands in for the load of a `set` that had no `get`. Nothing in the request was computed before it. */
  readonly start: HostLoad;
  readonly loads = new OpenLoads();
  /** The last page that was missing, and that Next.js has not yet stored. */
  missingPage: { key: string; load: HostLoad } | undefined;
  /** The keys whose render replaces a page from the build. */
  readonly replacesBuild = new Set<string>();
  /** An invalidated page that Next.js was shown. It stores that page again if the render fails. */
  invalidPage: NextValue | undefined;
  readonly #headers: NonNullable<HandlerContext["_requestHeaders"]>;

  constructor(start: HostLoad, headers: HandlerContext["_requestHeaders"] = {}) {
    this.start = start;
    this.#headers = headers;
  }

  /** Whether the request comes from `res.revalidate()`. */
  get isOnDemand(): boolean {
    return this.#headers["x-prerender-revalidate"] !== undefined;
  }

  /** Whether Next.js may well leave a stale or missing page as it is, so that nobody should wait for this request. */
  mayNotRender(ctx: GetContext, isStale: boolean): boolean {
    const headers = this.#headers;
    if (isStale) return headers.purpose === "prefetch" || headers["next-router-prefetch"] !== undefined;
    // A navigation or a Server Action reads a partly prerendered page only for the cached data in it.
    return !!ctx.isRoutePPREnabled && (headers.rsc !== undefined || headers["next-action"] !== undefined);
  }
}
