import { storeFailure } from "../contract/error.ts";
import type { Listed, Store } from "../contract/store.ts";
import { type BoundNamespace, isUsable } from "../engine/index.ts";
import { type CheckedEntry, checkEntries } from "./check-entries.ts";
import type { ObservedNamespace } from "./namespaces.ts";

/** How many entries share a round trip to a store or a coordinator. */
export const BATCH_SIZE = 100;

/** Some entries of one namespace. */
export interface CheckedBatch {
  ns: BoundNamespace;
  entries: CheckedEntry[];
}

/** The live entries of a store that can list, of one namespace or of all. Throws a `CacheError`. */
export async function* listingOf(store: Store, storedAs?: string): AsyncIterable<Listed> {
  try {
    for await (const listed of (store as Required<Store>).list(storedAs)) {
      if (isUsable(listed.entry, Date.now())) yield listed;
    }
  } catch (thrown) {
    throw storeFailure(thrown, store.name);
  }
}

/** Groups entries by their namespace, in the order of first appearance. */
export function byNamespace(items: Listed[]): Map<string, Listed[]> {
  const groups = new Map<string, Listed[]>();
  for (const item of items) {
    const group = groups.get(item.namespace) ?? [];
    group.push(item);
    groups.set(item.namespace, group);
  }
  return groups;
}

/**
 * Checks the entries of a listing, a batch at a time.
 *
 * @param find Gives a namespace by the name under which it is stored.
 */
export async function* checkListing(
  listing: AsyncIterable<Listed>,
  find: (storedAs: string) => ObservedNamespace | Promise<ObservedNamespace>,
): AsyncIterable<CheckedBatch> {
  const waiting: Listed[] = [];
  async function* checkWaiting(): AsyncIterable<CheckedBatch> {
    for (const [storedAs, items] of byNamespace(waiting.splice(0))) {
      const observed = await find(storedAs);
      yield { ns: observed.ns, entries: await checkEntries(observed, items) };
    }
  }
  for await (const listed of listing) {
    waiting.push(listed);
    if (waiting.length >= BATCH_SIZE) yield* checkWaiting();
  }
  yield* checkWaiting();
}
