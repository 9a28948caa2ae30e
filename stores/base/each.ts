import { chunks } from "../../src/contract/chunks.ts";
import { CacheError } from "../../src/contract/error.ts";

/**
 * Bulk work for a backend that has only single calls: `width` of them at a time. It throws only
 * when none is under way any more. A `CacheError` refuses one item, so the rest still get their turn.
 */
export async function each<TItem, TValue>(
  items: TItem[],
  width: number,
  call: (item: TItem) => Promise<TValue>,
): Promise<TValue[]> {
  const calls: Promise<TValue>[] = [];
  for (const batch of chunks(items, width)) {
    const started = batch.map(async (item) => call(item));
    calls.push(...started);
    for (const outcome of await Promise.allSettled(started)) {
      if (outcome.status === "rejected" && !(outcome.reason instanceof CacheError)) throw outcome.reason;
    }
  }
  return Promise.all(calls);
}
