import { assertOption } from "../src/contract/error.ts";
import type { Store } from "../src/contract/store.ts";
import { type Inner, type Layer, readFrom, removeFrom, type Wrapper, wrapper, writeTo } from "./wrap.ts";

// A tenant's namespace is stored as `@<length of the prefix>/<prefix>/<namespace>`. The length tells
// where the prefix ends whatever it holds, and the cache escapes the `@` in its own namespaces' names.
// It is the namespace that changes, not the key, so the inner store can clear and list one tenant.

function confine(store: Inner, head: string): Layer {
  const immediate = store.immediate;
  return {
    mapping: head,
    tenant: (store.tenant ?? "") + head,
    read: (namespace, keys) => readFrom(store, head + namespace, keys),
    write: (namespace, pairs) => writeTo(store, head + namespace, pairs),
    remove: (namespace, keys) => removeFrom(store, head + namespace, keys),
    clear: (namespace) => (store as Required<Store>).clear(head + namespace),
    async *list(only) {
      for await (const listed of (store as Required<Store>).list(only === undefined ? only : head + only)) {
        if (listed.namespace.startsWith(head))
          yield { ...listed, namespace: listed.namespace.slice(head.length) };
      }
    },
    immediate: immediate && {
      get: (namespace, key) => immediate.get(head + namespace, key),
      set: (namespace, key, entry, cost) => immediate.set(head + namespace, key, entry, cost),
      remove: (namespace, key) => immediate.remove(head + namespace, key),
      clone: immediate.clone,
    },
  };
}

/**
 * Gives a tenant its own part of a store. Two prefixes never share an entry or a load, whatever text
 * they hold, and `clear` reaches only the tenant's own namespace. Prefixes nest.
 *
 * @example
 * const tenant = withPrefix(workspaceId);
 * const stores = [tenant.wrap(memory), tenant.wrap(redis)];
 */
export function withPrefix(prefix: string): Wrapper {
  assertOption(prefix && typeof prefix === "string", "prefix", "a text that is not empty");
  const head = `@${prefix.length}/${prefix}/`;
  return wrapper((store) => confine(store, head));
}
