import type { HostRead } from "../host-cache.ts";
import { isOnDemandRender } from "./host.ts";
import type { Handout, RequestState } from "./request.ts";
import { copyOf, type Data, isReadable, newEntry, type Stored } from "./stored.ts";
import type { Found } from "./types.ts";

// The results of `fetch`, `unstable_cache` and `"use cache"`. Next.js computes a stale one again in the request that
// found it, so only the request that has the load is told that it is stale.

/** The `revalidate` with which Next.js serves a result of `"use cache"` once more and refreshes it. */
const REFRESH_NOW = -1;

/** The `revalidate` that Next.js stores for a `fetch` without a time limit. */
const ONE_YEAR = 31_536_000;

const judge = (stored: Stored) => (isReadable(stored) ? "valid" : "invalid");

/**
 * OpenNext makes a fetch stale by dating it 1970. Next.js then keeps one that has no time limit, as that stands for
 * 136 years, and the revalidation would be lost. Such a fetch has to be a miss for the request that has its load.
 * So is any that goes into a page, whose render would wait for the refresh anyway.
 */
function canRefreshInBackground(request: RequestState, { data }: Stored): boolean {
  const seconds = data.revalidate || Infinity;
  const isUnlimited = data.data?.url ? seconds >= ONE_YEAR : seconds * 1000 >= Date.now();
  return !isUnlimited && !request.pageRender;
}

/** OpenNext names no tags when it reads or stores a fetch. It names them in between, when it asks the tag cache. */
export async function getFetch(request: RequestState, hostKey: string): Promise<Found | null> {
  const key = request.keyOf("fetch", hostKey);
  const read: HostRead<Stored> = { judge, seed: request.build.seedOf("fetch", hostKey) };
  const { value: stored, load, isBeingReplaced } = await request.read(key, read);
  const start = request.noteStart(key, load);
  if (!stored) return null;

  const value = copyOf(stored.data);
  const handout: Handout = {
    isStale: !!load,
    async isInvalidWith(tags) {
      const validity = await request.cache.validitySince(stored.since, tags);
      if (load) return validity === "invalid" || !canRefreshInBackground(request, stored);
      if (validity === "valid") return false;
      // If every request that gets here were told so, each would fetch. So this is a read of its own, in which one
      // request gets the load. The others wait, and its result takes the place of the value that they were given.
      const again = await request.read(key, { ...read, tags });
      start.load = again.load ?? start.load;
      handout.isStale = !!again.load;
      if (!again.value || (again.load && !canRefreshInBackground(request, again.value))) return true;
      Object.assign(value, again.value.data);
      return false;
    },
  };
  const lastModified = isBeingReplaced ? Date.now() : stored.storedAt;
  return { value, lastModified: request.handOut(handout, lastModified) };
}

export async function getFunctionResult(request: RequestState, hostKey: string): Promise<Found | null> {
  const key = request.keyOf("composable", hostKey);
  const tags = request.pathTags;
  const { value: stored, load, isBeingReplaced } = await request.read(key, { judge, tags });
  // If the path's tags were named during this read, `lastRevalidationOf` has not seen its result.
  if (stored && tags !== request.pathTags) return getFunctionResult(request, hostKey);
  request.noteStart(key, load);
  if (!stored) return null;

  request.functionResults.push(stored);
  const value = copyOf(stored.data);
  if (load) value.revalidate = REFRESH_NOW;
  // It stays fresh until it expires. Its `timestamp` must stay, as Next.js compares it with the request's own writes.
  else if (isBeingReplaced) value.revalidate = value.expire ?? false;
  return { value, lastModified: stored.storedAt, shouldBypassTagCache: true };
}

export async function setData(request: RequestState, key: string, data: Data): Promise<void> {
  const { cache } = request;
  const load = request.takeLoad(key);
  if (!load) return;
  const entry = newEntry(data, load.position);
  if (!isOnDemandRender()) return cache.set(key, entry, load);

  // `res.revalidate()` computes a page's data anew while other isolates hold fresh copies, so the fleet is told. If
  // another such render has stored the key meanwhile, nothing tells which saw the newer data, and neither is kept.
  const hasRival = (await cache.validitySince(load.position, [], key)) === "invalid";
  await cache.replace(key, hasRival ? undefined : entry, load);
}

/**
 * Next.js asks when the tags of the request's path were last revalidated, and drops the results of `"use cache"` that
 * are no younger. The log holds no times, so the answer is the time of the youngest result that has to go.
 */
export async function lastRevalidationOf(request: RequestState, pathTags: string[]): Promise<number> {
  request.pathTags = pathTags;
  const times = await Promise.all(
    request.functionResults.map(async ({ since, data, storedAt }) =>
      (await request.cache.validitySince(since, pathTags)) === "valid" ? 0 : (data.timestamp ?? storedAt),
    ),
  );
  request.hasDroppedResults ||= times.some(Boolean);
  return times.reduce((latest, time) => Math.max(latest, time), 0);
}
