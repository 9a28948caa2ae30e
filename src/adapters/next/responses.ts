import type { HostAnswer, HostCache } from "../host-cache.ts";
import { type Build, routeOf } from "./build.ts";
import { announceCacheControl, nextNow } from "./next-runtime.ts";
import type { RequestState } from "./request.ts";
import { endOf, FORMAT, isReadable, responseEntry, type StoredValue, withBuffers } from "./stored.ts";
import type { GetContext, HandlerValue, NextValue, SetContext } from "./types.ts";

// The half of `cacheHandler` that keeps pages, the responses of route handlers, and images.

/** The `lastModified` that makes Next.js render a page again at once. */
const EXPIRED = -1;
/** The `revalidate` of a page that a tag has made stale. It also keeps a CDN from holding that page for long. */
const STALE_BY_TAG = 1;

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
  if (!built?.data || ctx.kind !== "APP_PAGE" || !build.isOfClosedRoute(nextKey)) return null;
  // Older versions of Next.js answer 404 if such a page is missing, and never render it again.
  request.invalidPage = withBuffers(built.data);
  return { lastModified: EXPIRED, value: request.invalidPage };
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
  const entry = responseEntry({ format: FORMAT, storedAt: Date.now(), data, cacheControl: ctx.cacheControl });

  // One handler serves all the images, so its loads may be very old. An image has no tags that could have changed.
  if (data?.kind === "IMAGE")
    cache.set(key, entry, { ...(load ?? request.start), position: cache.begin().position });
  // Other servers may hold a page that is still fresh, and the build's page must not come back once this one is gone.
  else if (!load || request.isOnDemand || request.replacesBuild.has(key))
    await cache.replace(key, entry, load ?? request.start);
  else cache.set(key, entry, load);
}
