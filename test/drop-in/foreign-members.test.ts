import { createCache, Namespace, Ok } from "cairn-cache";
import { withPrefix } from "cairn-cache/middleware";
import { expect, it, vi } from "vitest";

function storeWith(members) {
  const entries = new Map();
  return {
    name: "custom",
    get: async (_, key) => Ok(entries.get(key)),
    set: async (_, key, entry) => Ok(void entries.set(key, entry)),
    remove: async (_, key) => Ok(void entries.delete(key)),
    ...members,
  };
}

it.each([
  { identity: "eu-west" },
  { immediate: true },
  { list: ["a"], backgroundWork: [] },
  { getMany: (keys) => keys, setMany: (pairs) => pairs },
  { clear() {} },
])("works with a store that has its own %o", async (members) => {
  for (const store of [storeWith(members), withPrefix("tenant").wrap(storeWith(members))]) {
    const { user } = createCache({ user: new Namespace({ stores: [store] }) });
    expect((await user.set("a", 1)).err).toBeUndefined();
    expect((await user.get("a")).val).toBe(1);
    expect([...(await user.getMany(["a", "b"])).val.values()]).toContain(1);
  }
});

it("takes a clear that gives nothing for a success, also behind a wrapper", async () => {
  const clear = vi.fn(() => {});
  for (const store of [storeWith({ clear }), withPrefix("tenant").wrap(storeWith({ clear }))]) {
    const { user } = createCache({ user: new Namespace({ stores: [store] }) });
    expect(await user.clear()).toEqual({ val: undefined });
  }
  expect(clear).toHaveBeenCalledTimes(2);
});
