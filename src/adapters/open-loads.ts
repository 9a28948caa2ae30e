import { BoundedMap } from "../contract/bounded-map.ts";
import type { HostLoad } from "./host-cache.ts";

/** A load whose `set` never comes is forgotten when this many other keys have had one since. */
const MAX_KEYS = 10_000;

/**
 * The loads of one request that wait for their `set`. A host's `set` names only the key. If a request computes a key
 * twice at once, nothing tells which of the two a `set` ends, so both count as having started with the first.
 */
export class OpenLoads {
  readonly #byKey = new BoundedMap<string, { first: HostLoad; latest: HostLoad; count: number }>(MAX_KEYS);

  add(key: string, load: HostLoad): void {
    const { first = load, count = 0 } = this.#byKey.get(key) ?? {};
    this.#byKey.set(key, { first, latest: load, count: count + 1 });
  }

  /** The load that a `set` of this key ends, if it had a `get`. */
  take(key: string): HostLoad | undefined {
    const open = this.#byKey.get(key);
    if (!open) return undefined;
    if (!--open.count) this.#byKey.delete(key);
    const { first, latest } = open;
    return {
      ...first,
      end(stored) {
        first.end(stored);
        latest.end(stored);
      },
    };
  }
}
