import { boundNamespaceOf } from "../api/handle.ts";
import type { CacheNamespace } from "../contract/api.ts";
import { chunks } from "../contract/chunks.ts";
import { failure } from "../contract/error.ts";
import { attempt, type Result, unwrap } from "../contract/result.ts";
import type { HttpCache } from "./http-cache.ts";
import { type Generation, recordOf, responseOf, type StoredResponse } from "./stored.ts";

/** How many responses could be served now, in all and for each `Cache-Tag`. */
export interface Counts {
  responses: number;
  tags: Map<string, number>;
}

/** Each response is read with its body, so few are read at a time. */
const KEYS_PER_READ = 25;

/** Counts in the lowest tier that can list. The responses are read through the engine, which leaves out invalid ones. */
export async function count(cache: HttpCache): Promise<Result<Counts>> {
  const store = cache.stores.findLast((each) => each.list);
  if (!store) return { err: failure("unsupported", "Counting needs a store that can list its entries") };
  // A shared tier is read alone, so that counting does not copy all of it into the tiers above. Local tiers are read
  // together, because the log of their invalidations belongs to the first of them.
  const responses = store.isLocal ? cache.responses() : cache.responsesIn(store);

  return attempt(store.name, "", async () => {
    const keys: string[] = [];
    for await (const { key } of store.list?.(boundNamespaceOf(responses).storedAs) ?? []) keys.push(key);
    const counts: Counts = { responses: 0, tags: new Map() };
    for (const batch of chunks(keys, KEYS_PER_READ)) {
      for (const { tags } of await servableAmong(batch, cache, responses)) {
        counts.responses++;
        for (const tag of tags) counts.tags.set(tag, (counts.tags.get(tag) ?? 0) + 1);
      }
    }
    return counts;
  });
}

/** The responses under these keys, less those of a generation that has ended. */
async function servableAmong(
  keys: string[],
  cache: HttpCache,
  responses: CacheNamespace<unknown>,
): Promise<StoredResponse[]> {
  const parts = keys.map((key) => {
    const [path = "", generation] = key.split(" ", 2);
    return { path, generation };
  });
  const values = unwrap(await responses.getMany(keys));
  const generations = cache.hasGenerations
    ? unwrap(await cache.generations().getMany(parts.map(({ path }) => path)))
    : undefined;
  return parts.flatMap(({ generation }, at) => {
    const current = generations ? recordOf<Generation>(generations[at], "id")?.id : "";
    return (generation === current && responseOf(values[at])) || [];
  });
}
