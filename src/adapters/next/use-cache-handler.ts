import { type HostAnswer, HostCache, type HostOptions } from "../host-cache.ts";
import { OpenLoads } from "../open-loads.ts";
import {
  isBuildOrDev,
  isDynamicRequest,
  isOnDemandRender,
  NAMESPACE,
  nextNow,
  outsideRender,
  servableFor,
} from "./next-runtime.ts";
import { noteEndOfCall, withJoinedCalls } from "./overtaken-calls.ts";
import { PositionHistory } from "./position-history.ts";
import { endOf, FORMAT } from "./stored.ts";
import type { UseCacheEntry, UseCacheHandler } from "./types.ts";

/** A stored format, which docs/internals/frameworks.md describes. */
interface StoredResult extends Omit<UseCacheEntry, "value"> {
  format: typeof FORMAT;
  bytes: Uint8Array;
}

/** The `revalidate` that has Next.js serve a result once more and compute it again. */
const STALE = -1;
/** How many seconds a result is said to stay fresh while another caller replaces it. */
const GRACE = 1;

/** Next.js's key has the build's id in it. */
const keyOf = (nextKey: string) => `use:${nextKey}`;

const judge = (stored: StoredResult | undefined) =>
  stored?.format === FORMAT && ArrayBuffer.isView(stored.bytes) ? "valid" : "invalid";

/**
 * A member of `cacheHandlers` in `next.config`, which keeps the results of `"use cache"`. Give it the same `options`
 * object as `createNextCacheHandler`. In `next build` and `next dev` it uses only memory of its own.
 *
 * @example
 * // use-cache-handler.mjs
 * import { options } from "./cache-handler.mjs";
 * export default createUseCacheHandler(options);
 */
export function createUseCacheHandler(options: HostOptions = {}): UseCacheHandler {
  // It is built in either case, so that wrong options fail the build and not the first request.
  const shared = new HostCache<StoredResult>(NAMESPACE, options);
  const cache = isBuildOrDev() ? new HostCache<StoredResult>(NAMESPACE, {}) : shared;
  const loads = new OpenLoads();
  const positions = new PositionHistory();
  const pendingSets = new Map<string, Promise<void>>();
  const notePosition = () => positions.note(cache.begin().position, nextNow());

  async function get(key: string, tags: string[], acceptsStale: boolean) {
    await pendingSets.get(key);
    const answer = await cache.get(key, { tags, acceptsStale, judge });
    if (answer.load) loads.add(key, answer.load);
    notePosition();
    return present(answer);
  }

  async function set(key: string, pendingEntry: Promise<UseCacheEntry>, isOnDemand: boolean) {
    const value = await collect(pendingEntry);
    const openLoad = loads.take(key) ?? cache.begin();
    const position = value && positions.at(value.timestamp);
    if (!value || !position) return cache.abandon(key, openLoad);

    const calledAt = Date.now() - (nextNow() - value.timestamp);
    const load = withJoinedCalls({ ...openLoad, position, startedAt: calledAt }, value.tags);
    noteEndOfCall(value.tags, load.position, cache.begin().position);
    // Next.js never serves a result whose `expire` is 0.
    if (value.expire <= 0) return cache.abandon(key, load);

    const freshUntil = endOf(calledAt, value.revalidate);
    const entry = { value, tags: value.tags, freshUntil, staleUntil: endOf(calledAt, value.expire) };
    if (isOnDemand) await cache.replace(key, entry, load);
    else cache.set(key, entry, load);
  }

  return {
    get(nextKey, softTags) {
      const acceptsStale = isDynamicRequest();
      return outsideRender(() => get(keyOf(nextKey), softTags, acceptsStale));
    },
    async set(nextKey, pendingEntry) {
      const key = keyOf(nextKey);
      const isOnDemand = isOnDemandRender();
      const setting = outsideRender(() => set(key, pendingEntry, isOnDemand));
      pendingSets.set(key, setting);
      await setting.finally(() => pendingSets.get(key) === setting && pendingSets.delete(key));
    },
    // Each `get` checks its own tags. Next.js calls this before a request's first function, even if it skips the `get`.
    refreshTags: async () => outsideRender(notePosition),
    // This answer has Next.js leave the route's tags to `get`.
    getExpiration: async () => Infinity,
    updateTags: (tags, durations) => outsideRender(() => cache.revalidate(tags, servableFor(durations))),
  };
}

/** Reads a result to its end. If the function failed, there is nothing to store, and Next.js reports the failure. */
async function collect(pendingEntry: Promise<UseCacheEntry>): Promise<StoredResult | undefined> {
  try {
    const { value, tags, timestamp, stale, revalidate, expire } = await pendingEntry;
    const bytes = new Uint8Array(await new Response(value).arrayBuffer());
    return { format: FORMAT, bytes, tags: [...tags], timestamp, stale, revalidate, expire };
  } catch {
    return undefined;
  }
}

/** Next.js calls the function again if the result is past its `revalidate`, which only the caller with the load may do. */
function present({ value, load, isBeingReplaced }: HostAnswer<StoredResult>): UseCacheEntry | undefined {
  if (!value) return undefined;
  const { bytes, tags, timestamp, stale, expire } = value;
  let { revalidate } = value;
  if (load) revalidate = STALE;
  else if (isBeingReplaced) revalidate = Math.ceil((nextNow() - timestamp) / 1000) + GRACE;

  const stream = new ReadableStream<Uint8Array>({
    start(controller) {
      // A reader may take over the memory of a chunk, so it gets a copy.
      controller.enqueue(new Uint8Array(bytes));
      controller.close();
    },
  });
  return { value: stream, tags: [...tags], timestamp, stale, revalidate, expire };
}
