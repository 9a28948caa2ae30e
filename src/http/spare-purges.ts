import { displaceFrom, type Inner } from "../../middleware/wrap.ts";
import { attempt } from "../contract/result.ts";
import type { Store } from "../contract/store.ts";

// Some stores ration their removals: `CloudflareStore.remove` calls a purge API that allows only a few calls a minute.
// Any visitor can end a path's generation with a POST, and could so use up the calls that revocations need.

/** The store as requests may use it. Where removals are rationed, its `remove` reaches only as far as a write does. */
export function withoutPurges(store: Inner): Store {
  if (!store.rationsRemovals) return store;
  const remove = (namespace: string, keys: string | string[]) =>
    attempt(store.name, "", () => displaceFrom(store, namespace, [keys].flat()));

  // The target is empty, because a proxy may not replace a member of a frozen object.
  return new Proxy({} as Store, {
    get(_, name) {
      if (name === "remove") return remove;
      // With the same identity, calls through this view and through the store itself are kept in order.
      if (name === "identity") return store.identity ?? store;
      if (typeof name === "symbol") return undefined;
      const member = store[name as keyof Store];
      return typeof member === "function" ? member.bind(store) : member;
    },
  });
}
