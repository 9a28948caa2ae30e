import { storeFailure } from "../contract/error.ts";
import type { Listed, Store } from "../contract/store.ts";
import type { BoundNamespace } from "../engine/index.ts";
import { isUsable } from "../engine/index.ts";
import { type Judged, judge } from "./standing.ts";

/** How many entries share a round trip. */
export const BATCH = 100;

/** Entries of one namespace, and what its ledger says of them. */
export type Surveyed = [scope: BoundNamespace, entries: Judged[]];

/** The scope of a namespace, by the name under which it is stored. */
export type ScopeFinder = (storedAs: string) => BoundNamespace | Promise<BoundNamespace>;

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

/** Sorts entries by their namespace, in the order of first appearance. */
export function byNamespace<TItem extends Listed>(items: TItem[]): Map<string, TItem[]> {
  const groups = new Map<string, TItem[]>();
  for (const item of items) {
    if (!groups.get(item.namespace)?.push(item)) groups.set(item.namespace, [item]);
  }
  return groups;
}

/** Judges a listing, a batch at a time. */
export async function* survey(
  listing: AsyncIterable<Listed>,
  scopeFor: ScopeFinder,
): AsyncIterable<Surveyed> {
  const batch: Listed[] = [];
  async function* flush(): AsyncIterable<Surveyed> {
    for (const [storedAs, items] of byNamespace(batch.splice(0))) {
      const scope = await scopeFor(storedAs);
      yield [scope, await judge(scope, items)];
    }
  }
  for await (const listed of listing) if (batch.push(listed) >= BATCH) yield* flush();
  yield* flush();
}
