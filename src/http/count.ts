import { boundNamespaceOf } from "../api/handle.ts";
import { chunks } from "../contract/chunks.ts";
import { failure } from "../contract/error.ts";
import { attempt, type Result, unwrap } from "../contract/result.ts";
import type { HttpCache } from "./http-cache.ts";
import { type Generation, recordOf, responseOf } from "./stored.ts";

/** How many responses could be served now, in all and for each `Cache-Tag`. */
export interface Counts {
  responses: number;
  tags: Map<string, number>;
}

/** Counts in the lowest tier that can list. Entries are read through the engine, which knows the invalidated. */
export async function count(cache: HttpCache): Promise<Result<Counts>> {
  const store = cache.stores.findLast((each) => each.list);
  if (!store) return { err: failure("unsupported", "Counting needs a store that can list its entries") };
  // The invalidations of local tiers are known by the first of them. A shared tier is read alone, to spare those above.
  const responses = cache.responses(undefined, store.isLocal ? undefined : [store]);

  return attempt(store.name, "", async () => {
    const keys: string[] = [];
    for await (const { key } of store.list?.(boundNamespaceOf(responses).storedAs) ?? []) keys.push(key);
    const counts: Counts = { responses: 0, tags: new Map() };
    for (const batch of chunks(keys, 25)) {
      const parts = batch.map((key) => key.split(" ", 2) as [path: string, generation: string]);
      const values = unwrap(await responses.getMany(batch));
      const generations = cache.hasGenerations
        ? unwrap(await cache.generations().getMany(parts.map(([path]) => path)))
        : [];
      for (const [at, [, generation]] of parts.entries()) {
        const stored = responseOf(values[at]);
        const current = cache.hasGenerations ? recordOf<Generation>(generations[at], "id")?.id : "";
        if (!stored || generation !== current) continue;
        counts.responses++;
        for (const tag of stored.tags) counts.tags.set(tag, (counts.tags.get(tag) ?? 0) + 1);
      }
    }
    return counts;
  });
}
