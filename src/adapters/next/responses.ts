import type { HostAnswer, HostCache } from "../host-cache.ts";
import { type Build, routeOf } from "./build.ts";
import { announceCacheControl, nextNow, waitsForExpiredPages } from "./next-runtime.ts";
import { withJoinedCalls } from "./overtaken-calls.ts";
import type { RequestState } from "./request.ts";
import { endOf, FORMAT, isReadable, responseEntry, type StoredValue, withBuffers } from "./stored.ts";
import type { CacheControl, GetContext, HandlerValue, NextValue, SetContext } from "./types.ts";

// The half of `cacheHandler` that keeps pages, the responses of route handlers, and images.

/** The `lastModified` that makes Next.js render a page again at once. */
const EXPIRED = -1;
/** The `revalidate` of a page that a tag has made stale. It also keeps a CDN from holding that page for long. */
const STALE_BY_TAG = 1;
/** What Next.js assumes of a page whose lifetime it does not know, such as one that was not found in the build. */
const UNKNOWN_LIFETIME: CacheControl = { revalidate: 1 };

export interface ResponseScope {
  cache: HostCache<StoredValue>;
  build: Build;
  request: RequestState;
}

const keyIn = (build: Build, key: string) => `page:${build.id}:${key}`;
const judge = (stored: StoredValue) => (isReadable(stored) ? "valid" : "invalid");

export async function getResponse(
  scope: ResponseScope,
  nextKey: string,
  ctx: GetContext,
): Promise<HandlerValue | null> {
  const { cache, build, request } = scope;
  if (ctx.isFallback) giveUpMissingPage(scope, ctx);
  const key = keyIn(build, nextKey);
  const isImage = ctx.kind === "IMAGE";

  let built: StoredValue | undefined;
  async function seed() {
    built ??= await build.page(nextKey, ctx);
    return built && responseEntry(built);
  }
  const answer = await cache.get(key, { acceptsStale: true, judge, seed: isImage ? undefined : seed });
  const { value, load } = answer;
  if (load) {
    request.loads.add(key, load);
    if (request.mayNotRender(ctx, !!value)) load.end();
    if (value?.isFromBuild) request.replacesBuild.add(key);
    if (!value) request.missingPage = { key, load };
  }

  if (value) {
    const result = present(value, answer, ctx);
    if (result.cacheControl && !isImage) announceCacheControl(routeOf(nextKey), result.cacheControl);
    return result;
  }
  if (!built?.data || !mustNotBeMissing(scope, nextKey, ctx)) return null;
  request.invalidPage = withBuffers(built.data);
  return { lastModified: EXPIRED, value: request.invalidPage };
}

/** Whether a page from the build that is no longer valid has to be shown to Next.js as expired, and not as missing. */
function mustNotBeMissing({ build, request }: ResponseScope, nextKey: string, ctx: GetContext): boolean {
  if (ctx.kind !== "APP_PAGE" || request.mayNotRender(ctx, false)) return false;
  const fallback = build.fallbackOf(nextKey);
  // Older versions of Next.js answer 404 for a missing page with `dynamicParams = false`, and never render it again.
  if (fallback === false) return true;
  // For a missing page Next.js may serve the route's shell, which carries the cached data of the build without its tags.
  return fallback !== undefined && !!ctx.isRoutePPREnabled && waitsForExpiredPages();
}

/** Next.js asks for a fallback when it has decided to serve that in place of rendering the missing page. */
function giveUpMissingPage({ cache, request }: ResponseScope, ctx: GetContext): void {
  if (!request.missingPage) return;
  const { key, load } = request.missingPage;
  // In the Pages Router the browser asks for the page's data next, and those requests do render it.
  if (ctx.kind === "PAGES") load.end();
  else cache.abandon(key, load);
}

/**
 * Next.js renders a page again if its `lastModified` is longer ago than its `revalidate`. Only the caller who has the
 * load may do that, so the page's age is given accordingly.
 */
function present(
  stored: StoredValue,
  { load, isBeingReplaced }: HostAnswer<StoredValue>,
  ctx: GetContext,
): HandlerValue {
  let { cacheControl } = stored;
  const isStaleByTag =
    (load || isBeingReplaced) && Date.now() < endOf(stored.storedAt, cacheControl?.revalidate);
  if (isStaleByTag) cacheControl = { ...cacheControl, revalidate: STALE_BY_TAG };

  const value = stored.data && withBuffers(stored.data);
  // The payload of a fallback or of a partly prerendered page is incomplete, and would break a navigation.
  const isPartial = ctx.isFallback || (ctx.isRoutePPREnabled && typeof value?.postponed === "string");
  if (value?.rscData && isPartial) value.rscData = undefined;

  // The image optimizer is the one part of Next.js that goes by `Date.now()`.
  const now = ctx.kind === "IMAGE" ? Date.now() : nextNow();
  const age = load ? (cacheControl?.revalidate || 0) * 1000 + 1 : 0;
  return { lastModified: now - age, value, cacheControl };
}

export async function setResponse(
  scope: ResponseScope,
  nextKey: string,
  data: NextValue | null,
  ctx: SetContext,
) {
  const { cache, build, request } = scope;
  const key = keyIn(build, nextKey);
  const load = request.loads.take(key);
  if (data === request.invalidPage || ctx.cacheControl?.revalidate === 0) {
    if (load) cache.abandon(key, load);
    return;
  }
  const { cacheControl = UNKNOWN_LIFETIME } = ctx;
  const entry = responseEntry({ format: FORMAT, storedAt: Date.now(), data, cacheControl });

  if (data?.kind === "IMAGE") {
    // One handler serves all the images, so its loads may be very old. An image has no tags that could have changed.
    return cache.set(key, entry, { ...(load ?? request.start), position: cache.begin().position });
  }
  const render = withJoinedCalls(load ?? request.start, entry.tags);
  // Other servers may hold a page that is still fresh, and the build's page must not come back once this one is gone.
  const replacesOthers = request.isOnDemand || request.replacesBuild.has(key);
  return replacesOthers ? cache.replace(key, entry, render) : cache.set(key, entry, render);
}
