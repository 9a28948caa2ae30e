import { type CacheError, storeFailure } from "../src/contract/error.ts";
import { attempt } from "../src/contract/result.ts";
import type { Entry, Store } from "../src/contract/store.ts";
import { type Layer, type Pair, readFrom, removeFrom, writeTo } from "./wrap.ts";

/** How a wrapper changes entries on their way to a store and back. A throw fails that one entry. */
export interface Conversion {
  save(entry: Entry<unknown>, namespace: string, key: string): Entry<unknown> | Promise<Entry<unknown>>;
  /** `undefined` is a miss. */
  restore(entry: Entry<unknown>): Entry<unknown> | undefined | Promise<Entry<unknown> | undefined>;
}

/** The entry with another value. Only the deadlines are copied, as `entry` may be a store's own record. */
export const withValue = ({ freshUntil, staleUntil }: Entry<unknown>, value: unknown): Entry<unknown> => ({
  value,
  freshUntil,
  staleUntil,
});

/** The layer of a wrapper that converts entries and leaves their keys alone. */
export const convert = (store: Store, { save, restore }: Conversion): Layer => ({
  async read(namespace, keys) {
    const found = await readFrom(store, namespace, keys);
    const restored = [];
    // One at a time, which bounds the memory of a bulk read that inflates.
    for (const entry of found) {
      try {
        restored.push(!entry || entry instanceof Error ? entry : await restore(entry));
      } catch (thrown) {
        restored.push(storeFailure(thrown, store.name));
      }
    }
    return restored;
  },
  async write(namespace, pairs) {
    const saved: Pair[] = [];
    let refusal: CacheError | undefined;
    for (const [key, entry] of pairs) {
      const { val, err } = await attempt(store.name, key, () => save(entry, namespace, key));
      if (err) refusal ??= err;
      else saved.push([key, val]);
    }
    if (saved.length) await writeTo(store, namespace, saved);
    if (refusal) throw refusal;
  },
  remove: (namespace, keys) => removeFrom(store, namespace, keys),
  async *list(only) {
    for await (const listed of (store as Required<Store>).list(only)) {
      const { val: entry } = await attempt(store.name, listed.key, () => restore(listed.entry));
      if (entry) yield { ...listed, entry };
    }
  },
});
