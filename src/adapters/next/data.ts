import type { HostCache } from "../host-cache.ts";
import { nextNow } from "./next-runtime.ts";
import type { RequestState } from "./request.ts";
import { endOf, FORMAT, isReadable, type StoredValue } from "./stored.ts";
import type { GetContext, HandlerValue, NextValue, SetContext } from "./types.ts";

// The half of `cacheHandler` that keeps the results of `fetch` and `unstable_cache`. As in Next.js's own handler, they
// outlive the build that stored them.

export interface DataScope {
  cache: HostCache<StoredValue>;
  request: RequestState;
}

const keyOf = (nextKey: string) => `data:${nextKey}`;

export async function getData(
  { cache, request }: DataScope,
  nextKey: string,
  ctx: GetContext,
  acceptsStale: boolean,
): Promise<HandlerValue | null> {
  const key = keyOf(nextKey);
  // Two callers of one URL share its entry, and each has its own `revalidate`.
  const revalidateOf = ({ data }: StoredValue) => ctx.revalidate || data?.revalidate;
  const { value, load } = await cache.get(key, {
    tags: [...(ctx.tags ?? []), ...(ctx.softTags ?? [])],
    acceptsStale,
    judge(stored) {
      if (!isReadable(stored)) return "invalid";
      return Date.now() < endOf(stored.storedAt, revalidateOf(stored)) ? "valid" : "expired";
    },
  });
  if (load) request.loads.add(key, load);
  if (!value) return null;
  // Next.js computes the value again if it is older than `revalidate`, which only the caller with the load may do.
  const age = load ? (revalidateOf(value) || 0) * 1000 + 1 : 0;
  return { lastModified: nextNow() - age, value: value.data };
}

export async function setData(
  { cache, request }: DataScope,
  nextKey: string,
  data: NextValue,
  ctx: SetContext,
) {
  const key = keyOf(nextKey);
  const load = request.loads.take(key) ?? request.start;
  const value: StoredValue = { format: FORMAT, storedAt: Date.now(), data };
  const entry = { value, tags: ctx.tags ?? [], freshUntil: Infinity, staleUntil: Infinity };
  if (request.isOnDemand) await cache.replace(key, entry, load);
  else cache.set(key, entry, load);
}
