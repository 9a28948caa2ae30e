import type { Result } from "../contract/result.ts";
import type { Store } from "../contract/store.ts";

// `CloudflareStore.remove` calls Cloudflare's purge API, which allows only a few calls a minute. Any visitor can make
// an HTTP cache remove entries, with a POST for example, and could so use up the calls that revocations need.
// Writing an entry that is dead already deletes the old one in this data centre, and never purges.

const DEAD_ENTRY = { value: null, freshUntil: 0, staleUntil: 0 };

/** The store as traffic may use it: where a removal would cost a purge, it writes a dead entry instead. */
export function withoutPurges(store: Store): Store {
  // Wrappers keep the name of the store that they wrap.
  if (store.name !== "cloudflare") return store;

  async function remove(namespace: string, keys: string | string[]): Promise<Result<void>> {
    const results = await Promise.all([keys].flat().map((key) => store.set(namespace, key, DEAD_ENTRY)));
    return results.find((result) => result.err) ?? { val: undefined };
  }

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
