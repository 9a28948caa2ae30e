import { sharedByCopies } from "../contract/copies.ts";
import type { Store } from "../contract/store.ts";

/** About how many characters the hints of one cache may take. */
const BUDGET = 2 ** 21;
/** What a hint is taken to cost besides its text: its object and its slot in the map. */
const OVERHEAD = 200;
/** A tenth is evicted at a time, because finding the oldest member of a `Map` means skipping the deleted ones. */
const SIZE_AFTER_EVICTION = BUDGET * 0.9;

/**
 * What an isolate has learned about URLs, in bounded memory. A hint saves a read or a wait, and losing one
 * costs a miss at worst. Hints are plain data, since they pass from one Workers request to the next.
 */
export class UrlHints {
  readonly #held = new Map<string, { hint: unknown; size: number }>();
  #size = 0;

  get<THint>(key: string): THint | undefined {
    return this.#held.get(key)?.hint as THint | undefined;
  }

  set<THint>(key: string, hint: THint): THint {
    const size = OVERHEAD + key.length + JSON.stringify(hint).length;
    this.delete(key);
    if (this.#size + size > BUDGET) {
      for (const oldest of this.#held.keys()) {
        if (this.#size + size < SIZE_AFTER_EVICTION) break;
        this.delete(oldest);
      }
    }
    this.#held.set(key, { hint, size });
    this.#size += size;
    return hint;
  }

  delete(key: string): void {
    this.#size -= this.#held.get(key)?.size ?? 0;
    this.#held.delete(key);
  }

  clear(): void {
    this.#held.clear();
    this.#size = 0;
  }
}

// A path that one copy of the package invalidates must be forgotten by the other copies too.
const byIdentity = sharedByCopies("http-hints.1", () => new WeakMap<object, Map<string, UrlHints>>());

/** The hints of a cache. They are found by its first store, so a handler that is rebuilt for each request keeps them. */
export function urlHintsOf(first: Store, name: string): UrlHints {
  const identity = first.identity ?? first;
  const key = `${name.length},${name}${first.keyspace ?? ""}`;
  const all = byIdentity.get(identity) ?? new Map<string, UrlHints>();
  const hints = all.get(key) ?? new UrlHints();
  byIdentity.set(identity, all.set(key, hints));
  return hints;
}
