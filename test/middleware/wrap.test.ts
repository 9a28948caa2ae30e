import { inspect } from "node:util";
import { CacheError } from "cairn-cache";
import {
  withCircuitBreaker,
  withCompression,
  withEncryption,
  withMaxAge,
  withMetrics,
  withPrefix,
  withTransform,
  withWriteBehind,
} from "cairn-cache/middleware";
import { MemoryStore, type Store } from "cairn-cache/stores";
import { describe, expect, it, vi } from "vitest";
import { fault, KEY, live, OTHER_KEY, PlainStore } from "./support.ts";

const wrappers = {
  withMetrics: withMetrics({ emit() {}, async flush() {} }),
  withEncryption: await withEncryption(KEY),
  withCircuitBreaker: withCircuitBreaker(),
  withMaxAge: withMaxAge(),
  withCompression: withCompression(),
  withWriteBehind: withWriteBehind(),
  withPrefix: withPrefix("a"),
  withTransform: withTransform(),
};

it.each(["withMetrics", "withMaxAge", "withPrefix", "withTransform"] as const)(
  "%s passes on the cost of an immediate write, and the store's clone",
  (name) => {
    const memory = new MemoryStore({ clone: true });
    const set = vi.spyOn(memory.immediate as Required<Store>["immediate"] & object, "set");
    const { immediate } = wrappers[name].wrap(memory);
    immediate?.set("n", "k", live(1), 250);
    expect(set.mock.calls.map((call) => call[3])).toEqual([250]);

    const value = { id: 1 };
    expect(immediate?.clone?.(value)).toEqual(value);
    expect(immediate?.clone?.(value)).not.toBe(value);
    expect(wrappers[name].wrap(new MemoryStore()).immediate?.clone).toBeUndefined();
  },
);

it("withTransform clones a value in the form that the store keeps", () => {
  const { immediate } = withTransform({
    value: { encode: (url: URL) => url.href, decode: (href: string) => new URL(href) },
  }).wrap(new MemoryStore({ clone: true }));
  const url = new URL("https://example.com/a");
  expect(immediate?.clone?.(url).href).toBe(url.href);
  expect(immediate?.clone?.(url)).not.toBe(url);
});

describe.each(Object.entries(wrappers))("%s", (name, { wrap }) => {
  it("passes on the name, identity and locality, and no member that it does not know", () => {
    const persistentMap = new Map();
    const store = wrap(Object.assign(new MemoryStore({ persistentMap }), { dump() {} }));
    expect([store.name, store.isLocal, "dump" in store]).toEqual(["memory", true, false]);
    expect(store.identity).toBe(persistentMap);
    expect(store.keyspace !== undefined).toBe(/Encryption|Prefix|Transform/.test(name));
    expect(!!store.immediate).toBe(/Metrics|MaxAge|Prefix|Transform/.test(name));
  });

  it("claims no capability of a store with three methods, whose identity is the store", () => {
    const plain = new PlainStore();
    const { identity, immediate, getMany, setMany, clear, list, prune } = wrap(wrap(plain));
    expect(identity).toBe(plain);
    expect([immediate, getMany, setMany, clear, list, prune].filter(Boolean)).toEqual([]);
    expect(plain.calls).toEqual([]);
  });

  it("turns what the store throws into an err with the caller's key", async () => {
    const plain = new PlainStore();
    const store = wrap(Object.assign(plain, { clear: () => Promise.reject(new Error("down")) }));
    plain.fail();
    for (const { err } of [await store.get("n", "k"), await store.remove("n", ["k", "l"])]) {
      expect(err).toBeInstanceOf(CacheError);
      expect(err).toMatchObject({ code: "store_failed", tier: "plain", key: "k", cause: new Error("down") });
    }
    expect((await store.clear?.("n"))?.err?.code).toBe("store_failed");
    plain.before = (_, key) => Promise.reject(fault("limit", key as string));
    expect((await store.get("n", "k")).err).toMatchObject({ code: "limit", key: "k" });
  });

  it("hands on the store's background work", async () => {
    const err = fault("store_failed");
    const store = wrap(Object.assign(new PlainStore(), { backgroundWork: async () => ({ err }) }));
    await store.set("n", "k", live(1));
    expect(await store.backgroundWork?.()).toEqual({ err });
  });

  it("prints no secret of the client when it is logged", () => {
    const store = wrap(Object.assign(new PlainStore(), { identity: { password: "hunter2" } }));
    expect(inspect(store, { depth: 9 }) + JSON.stringify(store)).not.toContain("hunter2");
  });

  it("refuses what is no store", () => {
    expect(() => wrap(undefined as never)).toThrow(new TypeError("cairn-cache: store must be a store"));
  });
});

it("gives every stack of mappings its own keyspace, and the same one when it is rebuilt", async () => {
  const keyed = (id: string) => withTransform({ id, key: { encode: (key) => id + key } });
  const keyspaces = async () =>
    [
      [],
      [withPrefix("a")],
      [withPrefix("b")],
      [withPrefix("a"), withPrefix("b")],
      [withPrefix("b"), withPrefix("a")],
      [withPrefix("a/@1/b")],
      [keyed("a")],
      [keyed("a"), keyed("b")],
      [keyed("b/~1/a")],
      [await withEncryption(KEY)],
      [await withEncryption(KEY, { hashKeys: true })],
      [await withEncryption(OTHER_KEY)],
    ].flatMap((stack) =>
      ["cache", "other"].map((keyspace) => {
        const base: Store = Object.assign(new PlainStore(), { keyspace });
        return stack.reduce((store, { wrap }) => wrap(store), base).keyspace;
      }),
    );
  const first = await keyspaces();
  expect(new Set(first).size).toBe(24);
  expect(await keyspaces()).toEqual(first);
});
