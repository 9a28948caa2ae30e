import type { Store } from "./store.ts";

// A subclass, a spread copy or a `Proxy` of one of our stores inherits its capabilities, but its own `get`, `set`
// and `remove` may give keys another meaning, such as a tenant's. Nothing may then reach around those three.

const ORIGINAL = Symbol.for("cairn-cache.original");

type Marked = Store & { [ORIGINAL]?: [store: object, methods: Store] };

/** For the constructor of one of our stores. `prototype` has its `get`, `set` and `remove`. */
export function markOriginal(store: object, prototype: object): void {
  (store as Marked)[ORIGINAL] = [store, prototype as Store];
}

/** The store itself, or if it is derived from one of ours, a view with no shared identity and no short cuts. */
export function guardDerived<TStore extends Store>(store: TStore): TStore {
  const mark = (store as Marked)[ORIGINAL];
  if (!mark) return store;
  // The prototype's methods, so that a spy on a store changes nothing.
  const { get, set, remove } = Object.getPrototypeOf(store) ?? {};
  const [original, methods] = mark;
  if (store === original && get === methods.get && set === methods.set && remove === methods.remove)
    return store;
  // An empty target, since a proxy may not hide what a frozen one has.
  return new Proxy({} as TStore, {
    get(_, name) {
      if (name === "identity") return store;
      if (name === ORIGINAL || name === "immediate" || name === "getMany" || name === "setMany") return;
      const member = store[name as "get"];
      return member?.bind?.(store) ?? member;
    },
  });
}
