import type { Immediate, Store } from "./store.ts";

// A subclass, a spread copy or a `Proxy` of one of our stores inherits its capabilities, but its own `get`, `set`
// and `remove` may give keys another meaning, such as a tenant's. Nothing may then reach around those three.

const ORIGINAL = Symbol.for("cairn-cache.original");

type Marked = Store & { [ORIGINAL]?: [store: object, methods: Store] };

/** For the constructor of one of our stores. `prototype` has its `get`, `set` and `remove`. */
export function markOriginal(store: object, prototype: object): void {
  (store as Marked)[ORIGINAL] = [store, prototype as Store];
}

/** A test of each capability's shape. A store for `@unkey/cache` may use these names for something else. */
const CAPABILITIES: Record<string, (member: Partial<Immediate> & { length?: number }) => unknown> = {
  identity: (member) => Object(member) === member,
  keyspace: (member) => typeof member === "string",
  isLocal: (member) => typeof member === "boolean",
  immediate: (member) => member.get && member.set && member.remove,
  // With one parameter it cannot take both a namespace and keys.
  getMany: (member) => isFunction(member) && member.length !== 1,
  setMany: (member) => isFunction(member) && member.length !== 1,
  clear: isFunction,
  list: isFunction,
  prune: isFunction,
  backgroundWork: isFunction,
};

function isFunction(member: unknown): boolean {
  return typeof member === "function";
}

function hasForeignMember(store: Store): boolean {
  return Object.entries(CAPABILITIES).some(([name, fits]) => {
    const member = store[name as never];
    return member && !fits(member);
  });
}

/** A view of a store that lacks the `hidden` members, and shares its identity with no other store. */
function without<TStore extends Store>(store: TStore, hidden: PropertyKey[]): TStore {
  // An empty target, since a proxy may not hide what a frozen one has.
  return new Proxy({} as TStore, {
    get(_, name) {
      if (name === "identity") return store;
      if (name === ORIGINAL || hidden.includes(name)) return;
      const member = store[name as "get"];
      return member?.bind?.(store) ?? member;
    },
  });
}

/**
 * The store itself, or a view of it without the capabilities that cannot be trusted. One that is derived from
 * ours loses its short cuts. One that uses a capability's name for something else was not written for this
 * package, so it loses them all.
 */
export function guardDerived<TStore extends Store>(store: TStore): TStore {
  const mark = (store as Marked)[ORIGINAL];
  if (mark) {
    // The prototype's methods, so that a spy on a store changes nothing.
    const { get, set, remove } = Object.getPrototypeOf(store) ?? {};
    const [original, methods] = mark;
    const isOriginal =
      store === original && get === methods.get && set === methods.set && remove === methods.remove;
    if (isOriginal) return store;
  }
  if (hasForeignMember(store)) return without(store, Object.keys(CAPABILITIES));
  return mark ? without(store, ["immediate", "getMany", "setMany"]) : store;
}
