import { MemoryStore as UnkeyStore } from "@unkey/cache/stores";
import { MemoryStore, type MemoryStoreConfig } from "cairn-cache/stores";
import { afterEach, beforeEach, describe, expect, it, vi } from "vitest";
import { describeStore } from "../../support/conformance.ts";
import { entry, fill, open, read } from "./support.ts";

const capabilities = ["identity", "immediate", "clear", "list", "prune"] as const;
describeStore("MemoryStore", { create: () => new MemoryStore(), capabilities: [...capabilities] });
describeStore("MemoryStore with clone and maxBytes", {
  create: () => new MemoryStore({ clone: true, maxBytes: 2 ** 28 }),
  capabilities: [...capabilities],
});

describe("MemoryStore", () => {
  beforeEach(() => void vi.useFakeTimers());
  afterEach(() => {
    vi.useRealTimers();
    vi.restoreAllMocks();
  });

  describe("configuration", () => {
    it.each<[string, unknown]>([
      ["persistentMap", null],
      ["persistentMap", {}],
      ["maxItems", 0],
      ["maxItems", Number.NaN],
      ["maxBytes", -1],
      ["maxBytes", "1mb"],
      ["sizeOf", 5],
      ["onEvict", "log"],
      ["clone", "deep"],
    ])("refuses %s: %o by name", (option, value) => {
      const construct = () => new MemoryStore({ [option]: value });
      expect(construct).toThrow(TypeError);
      expect(construct).toThrow(`${option} must be`);
    });

    it.each<[MemoryStoreConfig, number]>([
      [{}, 10_000],
      [{ maxItems: 1 }, 1],
      [{ maxItems: 2.5 }, 2],
      [{ maxItems: Infinity }, 10_050],
      [{ unstableEvictOnSet: { frequency: 0, maxItems: 7 } }, 7],
      [{ unstableEvictOnSet: { frequency: 1, maxItems: 7 }, maxItems: 9 }, 9],
    ])("with %o keeps %i entries, and starts no timer", async (config, kept) => {
      const { map, store } = open(config);
      await fill(store, "k", 10_050);
      expect(map.size).toBe(kept);
      expect(vi.getTimerCount()).toBe(0);
    });
  });

  describe("its Map", () => {
    it("is its identity, and carries the entries to a rebuilt store", async () => {
      const { map, store } = open();
      await store.set("n", "k", entry(1));
      const rebuilt = new MemoryStore({ persistentMap: map });
      expect(rebuilt.identity).toBe(map);
      expect(await read(rebuilt, "k")).toBe(1);
      expect(await read(new MemoryStore(), "k")).toBeUndefined();
    });

    it("carries a removal between two copies of the module", async () => {
      const { map, store } = open();
      vi.resetModules();
      const copy = await import("../../../stores/memory/store.ts");
      expect(copy.MemoryStore).not.toBe(MemoryStore);
      await store.set("n", "k", entry(1));
      await new copy.MemoryStore({ persistentMap: map }).remove("n", "k");
      expect(await read(store, "k")).toBeUndefined();
    });

    it("counts one key in three namespaces as three, and is emptied by clear()", async () => {
      const { map, store } = open();
      const all = () => Promise.all(["a", "b", "c"].map((namespace) => read(store, "k", namespace)));
      for (const namespace of ["a", "b", "c"]) await store.set(namespace, "k", entry(namespace));
      expect([map.size, await all()]).toEqual([3, ["a", "b", "c"]]);
      map.clear();
      expect(await all()).toEqual([undefined, undefined, undefined]);
    });

    it("has all its room again after clear()", async () => {
      const onEvict = vi.fn();
      const { map, store } = open({ maxItems: 100, maxBytes: 100, sizeOf: () => 1, onEvict });
      await fill(store, "old", 100);
      map.clear();
      await fill(store, "new", 100);
      expect(map.size).toBe(100);
      expect(onEvict).not.toHaveBeenCalled();
    });

    it("keeps an entry that was written again after the user deleted it", async () => {
      const { map, store } = open();
      await fill(store, "k", 200);
      for (let at = 0; at < 200; at++) await store.set("other", `k${at}`, entry("old"));
      const tokens = [...map.keys()].slice(200, 210);
      for (const token of tokens) map.delete(token);
      for (const token of tokens) await store.set("other", `${token}`, entry("new"));
      await store.prune();
      for (const token of tokens) expect(await read(store, `${token}`, "other")).toBe("new");
      expect(map.size).toBe(400);
    });

    it("may hold foreign contents, which are neither served nor touched", async () => {
      const persistentMap = new Map();
      await new UnkeyStore({ persistentMap }).set("n", "k", entry("theirs"));
      for (const value of [entry("theirs"), null, undefined, 0, "0", 0n, Symbol.iterator]) {
        persistentMap.set(`key${persistentMap.size}`, value);
      }
      const foreign = new Map(persistentMap);
      const store = new MemoryStore({ persistentMap, maxItems: 2 });
      for (const key of ["k", ...foreign.keys()]) {
        expect(await read(store, key)).toBeUndefined();
        await store.set("n", key, entry("ours"));
        expect(await read(store, key)).toBe("ours");
      }
      expect(persistentMap.size).toBe(foreign.size + 2);
      await store.clear("n");
      expect(persistentMap).toEqual(foreign);
    });

    it("gives no hits from a copy of another store's Map", async () => {
      const { map, store } = open();
      await store.set("n", "a", entry("a"));
      const other = new MemoryStore({ persistentMap: new Map(map) });
      await other.set("n", "b", entry("b"));
      expect(await read(other, "a")).toBeUndefined();
    });

    it("shrinks to a lower maxItems on the next write", async () => {
      const { map, store } = open();
      await fill(store, "k", 200);
      await fill(new MemoryStore({ persistentMap: map, maxItems: 20 }), "last", 1);
      expect(map.size).toBe(20);
    });
  });

  describe("dead entries", () => {
    it("are a miss from staleUntil on, and that read frees them", async () => {
      const { map, store } = open();
      await store.set("n", "k", entry(1, 1500.5));
      vi.advanceTimersByTime(1500);
      expect(await read(store, "k")).toBe(1);
      vi.advanceTimersByTime(1);
      expect([await read(store, "k"), map.size]).toEqual([undefined, 0]);
    });

    it("are freed by writes, a bounded number by each", async () => {
      const { map, store } = open();
      await fill(store, "old", 1000);
      vi.advanceTimersByTime(1000);
      await fill(store, "new", 1);
      expect(map.size).toBeGreaterThan(950);
      await fill(store, "new", 200);
      expect(map.size).toBe(200);
    });

    it("are all freed by prune, wherever writes left off", async () => {
      const { map, store } = open();
      for (let at = 0; at < 500; at++) await store.set("n", `k${at}`, entry(at, at % 5 ? 10 : 1000));
      vi.advanceTimersByTime(10);
      expect([await store.prune(), map.size]).toEqual([{ val: 400 }, 100]);
    });

    it("evict nothing when written", async () => {
      const { store } = open({ maxItems: 1 });
      await store.set("n", "live", entry(1));
      await store.set("n", "dead", entry(2, 0));
      expect(await read(store, "live")).toBe(1);
    });
  });

  describe("values", () => {
    it("are shared by reference", async () => {
      const { store } = open();
      const value = {};
      await store.set("n", "k", entry(value));
      expect(await read(store, "k")).toBe(value);
    });

    it("are out of reach of writer and readers with clone", async () => {
      const { store } = open({ clone: true });
      const roles = ["reader"];
      await store.set("n", "k", entry(roles));
      roles.push("writer");
      (await read(store, "k")).push("get");
      store.immediate?.get("n", "k")?.value.push("immediate");
      for await (const listed of store.list()) listed.entry.value.push("list");
      expect(await read(store, "k")).toEqual(["reader"]);
    });

    it("are listed once while being rewritten, and not after their removal", async () => {
      const { store } = open();
      await fill(store, "k", 4);
      const listed = [];
      for await (const { key } of store.list()) {
        listed.push(key);
        await store.set("n", key, entry("again"));
        await store.remove("n", "k2");
      }
      expect(listed).toEqual(["k0", "k1", "k3"]);
    });
  });

  describe("immediate", () => {
    it("gives an entry that later writes leave as it was", () => {
      const { immediate } = new MemoryStore();
      const first = entry(1);
      immediate?.set("n", "k", first);
      const held = immediate?.get("n", "k");
      immediate?.set("n", "k", entry(2, 5000));
      expect(held).toStrictEqual(first);
    });

    it("has clone exactly when the store copies values", () => {
      const value = { roles: ["reader"] };
      const copy = new MemoryStore({ clone: true }).immediate?.clone?.(value);
      expect(copy).toEqual(value);
      expect(copy.roles).not.toBe(value.roles);
      expect(new MemoryStore({ clone: false }).immediate).not.toHaveProperty("clone");
    });

    it.each(["get", "set", "remove"] as const)("is absent while a spy stands in for %s", (method) => {
      const store = new MemoryStore();
      for (const target of [store, MemoryStore.prototype]) {
        const spy = vi.spyOn(target, method);
        expect(store.immediate).toBeUndefined();
        spy.mockRestore();
        expect(store.immediate).toBeDefined();
      }
    });

    it("is absent in a subclass only if that overrides a method", () => {
      class Plain extends MemoryStore {}
      class Lowercase extends MemoryStore {
        override get(namespace: string, key: string) {
          return super.get(namespace, key.toLowerCase());
        }
      }
      expect(new Plain().immediate).toBeDefined();
      expect(new Lowercase().immediate).toBeUndefined();
    });
  });
});
