import { MemoryStore } from "cairn-cache/stores";
import { describe, expect, it, vi } from "vitest";
import { MemoryStore as ReleasedStore } from "../../fixtures/memory-store-v1.js";
import { entry, fill, read } from "./support.ts";

describe.each([
  ["the released version", ReleasedStore, MemoryStore],
  ["this version", MemoryStore, ReleasedStore],
])("two versions on a Map that %s used first", (_, First, Second) => {
  function both(config = {}) {
    const persistentMap = new Map();
    const [first, second] = [First, Second].map((Store) => new Store({ persistentMap, ...config }));
    const directions = [
      [first, second],
      [second, first],
    ];
    return { persistentMap, first, second, directions };
  }

  it("see each other's writes and removals, in each namespace", async () => {
    const { persistentMap, directions } = both();
    for (const [one, other] of directions) {
      await one.set("n", "k", entry("old"));
      await one.set("m", "k", entry("of m"));
      await other.set("n", "k", entry("new"));
      expect([await read(one, "k"), await read(other, "k", "m")]).toEqual(["new", "of m"]);
      await other.remove("n", "k");
      expect([await read(one, "k"), await read(one, "k", "m")]).toEqual([undefined, "of m"]);
      await other.clear("m");
      expect([await read(one, "k", "m"), persistentMap.size]).toEqual([undefined, 0]);
    }
  });

  it("list each other's entries", async () => {
    for (const [one, other] of both().directions) {
      const written = entry({});
      await one.set("n", "k", written);
      expect(await Array.fromAsync(other.list())).toEqual([{ namespace: "n", key: "k", entry: written }]);
    }
  });

  it.each([{ maxItems: 5 }, { maxBytes: 10, sizeOf: () => 2 }])("keep to %o together", async (caps) => {
    const onEvict = vi.fn();
    const { persistentMap, first, second } = both({ ...caps, onEvict });
    await fill(first, "a", 10);
    await fill(second, "b", 10);
    expect([persistentMap.size, onEvict.mock.calls.length]).toEqual([5, 15]);
  });
});
