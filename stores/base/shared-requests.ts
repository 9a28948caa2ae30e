import { CacheError } from "../../src/contract/error.ts";
import { mergePerTick } from "../../src/contract/per-tick.ts";

/** Calls share a request up to this many characters, far below any backend's limit. A larger call goes alone. */
const MAX_SHARED_LENGTH = 100_000;

/**
 * Lets the calls that a store gets in one tick share a request, since a free Worker has only 50.
 *
 * @param send Makes one request. If it reads, it gives a result for each item, in their order.
 * @param lengthOf How many characters an item adds to the request.
 */
export function shareRequests<TItem>(
  send: (items: TItem[]) => Promise<unknown[]>,
  lengthOf: (item: TItem) => number,
): (item: TItem) => Promise<unknown> {
  async function sendTogether(items: TItem[]): Promise<unknown[]> {
    try {
      return await send(items);
    } catch (thrown) {
      const isTooLarge = thrown instanceof CacheError && thrown.code === "limit";
      if (!isTooLarge || items.length === 1) throw thrown;
      // One value that is too large must not fail the calls that happened to be made beside it.
      return items.map(async (item) => (await send([item]))[0]);
    }
  }
  return mergePerTick(sendTogether, { most: MAX_SHARED_LENGTH, sizeOf: lengthOf });
}
