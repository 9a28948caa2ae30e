import { AsyncLocalStorage } from "node:async_hooks";
import { createCache, Namespace, unwrap, withDependencies } from "cairn-cache";
import { MemoryStore } from "cairn-cache/stores";

/** All tests share it, because on Node 22 each storage that has been used slows down every promise. */
const storage = new AsyncLocalStorage();

/** One isolate's cache of the names in `database`, as a view for `dependsOn`. */
export function people(
  database = { 1: "Ann", 2: "Bob" },
  { stores = [new MemoryStore()], coordinator } = {},
) {
  const user = new Namespace({ stores, coordinator, fresh: "1d", stale: "2d", onError() {} });
  const cache = withDependencies(createCache({ user }), storage);
  return {
    cache,
    database,
    nameOf: async (id) => unwrap(await cache.user.swr(id, async () => database[id])),
    async rename(id, name, method = "remove") {
      database[id] = name;
      unwrap(await cache.user[method](id));
    },
  };
}
