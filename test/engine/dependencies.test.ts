import { AsyncLocalStorage } from "node:async_hooks";
import {
  createCache,
  invalidate,
  memoize,
  Namespace,
  TieredStore,
  unwrap,
  withContext,
  withDependencies,
} from "cairn-cache";
import { withTransform } from "cairn-cache/middleware";
import { MemoryStore } from "cairn-cache/stores";
import { describe, expect, it, vi } from "vitest";
import { readableByLoaders } from "../../src/api/with-dependencies.ts";
import { MemoryHistories, TestCoordinator } from "../support/memory-engine.ts";
import { CapableStore, down, gate, pass, useFakeClock } from "../support/staging.ts";

useFakeClock();

const MAX_LAG = 1000;
const storage = new AsyncLocalStorage();

/** A shop whose pages are built from carts, and carts from prices. With `isFleet`, its isolates share a tier. */
function shop(isFleet, options = {}) {
  const shared = new CapableStore();
  const histories = new MemoryHistories();
  const origin = { tea: 1, milk: 10, rice: 100 };
  const exchanges = [];

  function newIsolate() {
    const persistentMap = new Map();
    const exchange = async (name, request) => {
      exchanges.push(Date.now());
      await app.beforeExchange?.();
      return histories.exchange(name, request);
    };
    const namespace = () =>
      new Namespace({
        stores: [new MemoryStore({ persistentMap }), isFleet ? shared : undefined],
        coordinator: isFleet ? new TestCoordinator(exchange, { maxLag: MAX_LAG }) : undefined,
        fresh: "1h",
        stale: "2h",
        onError() {},
        ...options,
      });
    const app = {
      /** Rebuilt on each use, as in a Worker. */
      get plain() {
        return createCache({ price: namespace(), cart: namespace(), page: namespace() });
      },
      get cache() {
        return withDependencies(app.plain, storage);
      },
      price: async (item) =>
        unwrap(await app.cache.price.swr(item, () => origin[item], { tags: [`item:${item}`] })),
      cart: async (id) => unwrap(await app.cache.cart.swr(id, () => sum(id.split("+").map(app.price)))),
      page: async (id) => unwrap(await app.cache.page.swr(id, async () => `Total: ${await app.cart(id)}`)),
      status: async (name, key) => unwrap(await app.cache[name].lookup(key)).status,
    };
    return app;
  }
  return { origin, shared, exchanges, newIsolate, app: newIsolate() };
}

const sum = async (prices) => (await Promise.all(prices)).reduce((total, price) => total + price, 0);

const CHANGES = [
  ["set", ({ price }) => price.set("tea", 2)],
  ["setMany", ({ price }) => price.setMany([["tea", 2]])],
  ["remove", ({ price }) => price.remove("tea")],
  ["invalidate by tag", ({ price }) => price.invalidate({ tags: ["item:tea"] })],
  ["invalidate by prefix", ({ price }) => price.invalidate({ prefix: "te" })],
  ["invalidate by pattern", ({ price }) => price.invalidate({ pattern: "?ea" })],
  ["invalidate of the cache", (cache) => invalidate(cache, { tags: ["item:tea"] })],
  ["clear", ({ price }) => price.clear()],
];

describe.each([
  ["in one isolate", false],
  ["with a coordinator", true],
])("withDependencies %s", (_, isFleet) => {
  describe.each(CHANGES)("%s of a price", (name, change) => {
    it("drops the cart and the page that were built from it, and no others", async () => {
      const { origin, app } = shop(isFleet);
      await Promise.all(["tea+milk", "rice"].map(app.page));
      origin.tea = 2;
      // The change need not go through the view.
      expect(await change(app.plain)).toStrictEqual({ val: undefined });
      expect([await app.status("page", "tea+milk"), await app.status("cart", "tea+milk")]).toEqual([
        "miss",
        "miss",
      ]);
      expect(await app.status("page", "rice")).toBe(name === "clear" ? "miss" : "fresh");
      expect(await app.page("tea+milk")).toBe("Total: 12");
      expect(await app.status("page", "tea+milk")).toBe("fresh");
    });

    it("holds when it comes during the page's load, also for a caller that would join that load", async () => {
      const { origin, app } = shop(isFleet);
      const rendering = gate();
      const early = app.cache.page.swr("tea", () =>
        app.cart("tea").then((total) => rendering.then(() => `Total: ${total}`)),
      );
      await pass();
      origin.tea = 2;
      await change(app.cache);
      const late = app.page("tea");
      rendering.open();
      await pass(100);
      expect([(await early).val, await late, await app.page("tea")]).toEqual([
        "Total: 1",
        "Total: 2",
        "Total: 2",
      ]);
    });

    it("keeps the old page from staleIfError, softTimeout and load.previous", async () => {
      const { app } = shop(isFleet, { fresh: 100, stale: 100, staleIfError: "1h", softTimeout: 10 });
      await app.page("tea");
      await pass(100);
      const origin = gate();
      const reading = app.cache.page.swr("tea", () => origin);
      await pass(5);
      await change(app.cache);
      await pass(20);
      origin.fail(new Error("down"));
      expect((await reading).err.code).toBe("load_failed");
      const again = app.cache.page.swr("tea", (_, { previous }) => previous ?? "none");
      await pass(100);
      expect((await again).val).toBe("none");
    });
  });

  it.each([
    ["a hit", async ({ price }) => (await price.get("tea")).val, true],
    ["a miss", async ({ price }) => (await price.get("tea")).val],
    ["has", async ({ price }) => (await price.has("tea")).val],
    ["lookup", async ({ price }) => (await price.lookup("tea", () => 1)).val.value],
    ["refresh", async ({ price }) => (await price.refresh("tea", () => 1)).val],
    ["getMany", async ({ price }) => (await price.getMany(["milk", "tea"])).val],
    ["swrMany", async ({ price }) => (await price.swrMany(["milk", "tea"], () => [10, 1])).val],
    ["a load that found nothing", async ({ price }) => (await price.swr("tea", () => undefined)).val],
    ["a load that skipped", async ({ price }) => (await price.swr("tea", (_, load) => load.skip() ?? 1)).val],
    ["a view with a context", (cache) => withContext(cache, { waitUntil() {} }).price.get("tea")],
  ])("records %s", async (_, readPrice, isCached) => {
    const { app } = shop(isFleet);
    if (isCached) await app.price("tea");
    await app.cache.cart.swr("c", async () => [await readPrice(app.cache)].length);
    expect(await app.status("cart", "c")).toBe("fresh");
    await app.cache.price.set("tea", 2);
    expect(await app.status("cart", "c")).toBe("miss");
  });

  it("records a load that failed, a load that it joined, and a memoized call", async () => {
    const { app } = shop(isFleet);
    const [origin, { cache }] = [gate(), app];
    const priceOf = memoize(cache.price, (item) => item.length, { name: "priceOf" });
    cache.price.swr("joined", () => origin, { tags: ["t"] });
    await pass();
    const loads = [
      cache.cart.swr("failed", async () => (await cache.price.swr("failed", down)).err.code),
      cache.cart.swr("joined", async () => (await cache.price.swr("joined", down)).val),
      cache.cart.swr("memoized", () => priceOf("tea")),
    ];
    await pass();
    origin.open(5);
    expect((await Promise.all(loads)).map(unwrap)).toEqual(["load_failed", 5, 3]);
    for (const [key, change] of [
      ["failed", () => cache.price.set("failed", 1)],
      ["joined", () => cache.price.invalidate({ tags: ["t"] })],
      ["memoized", () => priceOf.invalidate("tea")],
    ]) {
      expect(await app.status("cart", key)).toBe("fresh");
      await change();
      expect(await app.status("cart", key)).toBe("miss");
    }
  });

  it("records for every key of a batch, also what its promises read later", async () => {
    const { app } = shop(isFleet);
    await app.cache.cart.swrMany(["tea", "milk"], (items) =>
      items.map((item) => Promise.resolve(item).then(app.price)),
    );
    expect(await app.status("cart", "milk")).toBe("fresh");
    await app.cache.price.remove("milk");
    expect(await app.status("cart", "milk")).toBe("miss");
  });

  it("records what a lazy promise reads once it is awaited, as a query builder's does", async () => {
    const { app } = shop(isFleet);
    // biome-ignore lint/suspicious/noThenProperty: it is meant to be a thenable
    const lazy = () => ({ then: (resolve, reject) => app.price("tea").then(resolve, reject) });
    await app.cache.cart.swr("single", lazy);
    await app.cache.cart.swrMany(["array"], () => [lazy()]);
    await app.cache.cart.swrMany(["map"], () => new Map([["map", lazy()]]));
    const carts = async () => (await app.cache.cart.getMany(["single", "array", "map"])).val;
    expect(await carts()).toEqual([1, 1, 1]);
    await app.cache.price.remove("tea");
    expect(await carts()).toEqual([undefined, undefined, undefined]);
  });

  it("follows a chain of any depth, when the links between have been evicted", async () => {
    const { app, shared } = shop(isFleet);
    const level = async (n) =>
      n ? unwrap(await app.cache.cart.swr(`${n}`, () => level(n - 1))) : app.price("tea");
    await level(20);
    for (const name of shared.rows.keys()) if (!name.includes('"20"')) shared.rows.delete(name);
    expect(await app.status("cart", "20")).toBe("fresh");
    await app.cache.price.remove("tea");
    expect(await app.status("cart", "20")).toBe("miss");
  });

  it("keeps the records of concurrent requests apart", async () => {
    const { app } = shop(isFleet);
    const steps = gate();
    const slowCart = (item) => app.cache.cart.swr(item, () => steps.then(() => app.price(item)));
    const loading = [slowCart("tea"), slowCart("milk"), steps.then(() => app.price("rice"))];
    await pass();
    steps.open();
    await Promise.all(loading);
    await app.cache.price.remove(["milk", "rice"]);
    expect([await app.status("cart", "tea"), await app.status("cart", "milk")]).toEqual(["fresh", "miss"]);
  });

  it("records a background refresh for its own entry only, in place of its old record", async () => {
    const { app } = shop(isFleet);
    await app.cache.cart.swr("c", () => app.price("tea"), { fresh: 0 });
    await app.cache.page.swr("p", async () => {
      const { val } = await app.cache.cart.swr("c", () => app.price("milk"));
      await new Promise((resolve) => setImmediate(resolve) && pass(10));
      return val;
    });
    await pass(100);
    await app.cache.price.remove("tea");
    expect([await app.status("cart", "c"), await app.status("page", "p")]).toEqual(["fresh", "miss"]);
    await app.cache.price.remove("milk");
    expect(await app.status("cart", "c")).toBe("miss");
  });

  it("keeps the record of a value that its loader gives back, as after a 304", async () => {
    const { app } = shop(isFleet);
    await app.cache.cart.swr("c", async () => ({ total: await app.price("tea") }));
    await app.cache.cart.refresh("c", (_, { previous }) => previous);
    expect(await app.status("cart", "c")).toBe("fresh");
    await app.cache.price.remove("tea");
    expect(await app.status("cart", "c")).toBe("miss");
  });

  it.each([
    [
      "a schema copies it",
      { schema: { "~standard": { validate: (value) => ({ value: structuredClone(value) }) } } },
    ],
    ["it is a Map with its own key", {}],
  ])("keeps that record, beside what else the loader reads, when %s", async (_, options) => {
    const { app } = shop(isFleet, options);
    await app.cache.cart.swr("c", async () => new Map([["c", await app.price("tea")]]));
    await app.cache.cart.refresh("c", async (_, { previous }) => (await app.price("milk")) && previous);
    expect(await app.status("cart", "c")).toBe("fresh");
    await app.cache.price.remove("tea");
    expect(await app.status("cart", "c")).toBe("miss");
  });

  it("does not let a cache that cannot check it join a load whose price has been removed", async () => {
    const { app } = shop(isFleet);
    const rest = gate();
    app.cache.cart.swr("c", () => app.price("tea").then((price) => rest.then(() => price)));
    await pass();
    await app.cache.price.remove("tea");
    const late = app.plain.cart.swr("c", () => "new");
    rest.open();
    await pass(100);
    expect(await late).toEqual({ val: "new" });
  });

  it("keeps an entry whose loader wrote what it then read", async () => {
    const { app } = shop(isFleet);
    await app.cache.cart.swr("c", async () => {
      const milk = await app.price("milk");
      await app.cache.price.set("tea", 2);
      return milk + (await app.price("tea"));
    });
    expect(await app.status("cart", "c")).toBe("fresh");
  });

  it.each([
    ["a key", ({ price }) => price.expire("tea")],
    ["a tag", ({ price }) => price.expire({ tags: ["item:tea"] })],
    ["a prefix", ({ price }) => price.expire({ prefix: "t" })],
  ])(
    "serves the page once more after expire of %s, and then one that is built from the new price",
    async (_, expire) => {
      const { origin, app } = shop(isFleet);
      await Promise.all(["tea+milk", "rice"].map(app.page));
      origin.tea = 2;
      await expire(app.cache);
      expect([await app.status("page", "tea+milk"), await app.status("page", "rice")]).toEqual([
        "stale",
        "fresh",
      ]);
      expect(await app.page("tea+milk")).toBe("Total: 11");
      await pass(100);
      expect((await app.cache.page.lookup("tea+milk")).val).toMatchObject({
        value: "Total: 12",
        status: "fresh",
      });
    },
  );

  it("does not call a cart fresh that had to be built from an expired price", async () => {
    const { app } = shop(isFleet);
    await app.price("tea");
    await app.cache.price.expire("tea");
    const loading = app.cache.cart.swr("c", async (_, load) => {
      const { val } = await app.cache.price.swr("tea", down);
      load.set({ fresh: "1h" });
      return val;
    });
    await pass(100);
    expect([(await loading).val, await app.status("cart", "c")]).toEqual([1, "stale"]);
  });

  it.each([
    ["many keys", Array.from({ length: 1000 }, (_, at) => `item ${at}`)],
    ["long keys", ["a", "b"].map((letter) => letter.repeat(20_000))],
  ])("depends on the whole of a namespace from which it read %s, and on no other", async (_, keys) => {
    const { app, shared } = shop(isFleet);
    await app.cache.cart.set("kept", 1);
    const load = () =>
      app.cache.page.swr("p", async () => {
        await app.cache.cart.get("kept");
        return unwrap(await app.cache.price.swrMany(keys, (some) => some.map(() => 1))).length;
      });
    await load();
    await pass();
    if (isFleet) expect(shared.rows.get('["page","p"]').length).toBeLessThan(500);
    await app.cache.cart.remove("other");
    expect(await app.status("page", "p")).toBe("fresh");
    for (const key of [keys[0], keys.at(-1)]) {
      await app.cache.price.remove(key);
      expect(await app.status("page", "p")).toBe("miss");
      await load();
      expect(await app.status("page", "p")).toBe("fresh");
    }
  });

  it("gives an err at once, with the chain, to a load that comes round to its own key", async () => {
    const { cache } = shop(isFleet).app;
    const page = async () => unwrap(await cache.page.swr("p", cart));
    const cart = async () => unwrap(await cache.cart.swr("c", page));
    await expect(page()).rejects.toMatchObject({
      code: "load_failed",
      message: 'A load needs its own value: page("p") → cart("c") → page("p")',
    });
  });

  it("does the same when two requests each hold one end of the circle", async () => {
    const { cache } = shop(isFleet).app;
    const bothLoading = gate();
    const page = async () => unwrap(await cache.page.swr("p", () => bothLoading.then(cart)));
    const cart = async () => unwrap(await cache.cart.swr("c", () => bothLoading.then(page)));
    const results = Promise.allSettled([page(), cart()]);
    await pass();
    bothLoading.open();
    expect(await results).toMatchObject(
      Array(2).fill({ reason: { message: expect.stringMatching(/own value/) } }),
    );
  });

  it("lets a refresh read the stale value that it replaces, and two loads read a third", async () => {
    const { app } = shop(isFleet);
    await app.cache.cart.set("c", 1, { fresh: 0 });
    await app.cache.cart.swr("c", async () => unwrap(await app.cache.cart.swr("c", down)) + 1);
    await pass(100);
    expect((await app.cache.cart.get("c")).val).toBe(2);
    expect(await app.cache.page.swr("p", () => sum(["tea", "tea+milk"].map(app.cart)))).toEqual({ val: 12 });
  });

  it("is a miss for a cache that cannot check it, and for a view that lacks the inner namespace", async () => {
    const { app } = shop(isFleet);
    await app.cart("tea");
    expect((await app.plain.cart.has("tea")).val).toBe(false);
    expect((await withDependencies({ cart: app.plain.cart }, storage).cart.has("tea")).val).toBe(false);
    const given = app.plain;
    withDependencies(given, storage);
    expect((await given.cart.has("tea")).val).toBe(true);
  });

  it("records a namespace that an adapter keeps to itself", async () => {
    const { app } = shop(isFleet);
    const query = readableByLoaders(createCache({ query: new Namespace() }).query);
    await app.cache.cart.swr("c", async () => unwrap(await query.swr("q", () => 1, { tags: ["t"] })));
    expect(await app.status("cart", "c")).toBe("fresh");
    await query.invalidate({ tags: ["t"] });
    expect(await app.status("cart", "c")).toBe("miss");
  });
});

describe("withDependencies across a fleet", () => {
  it.each(CHANGES)("%s in one isolate reaches the pages of an old and of a new one", async (_, change) => {
    const { origin, app, newIsolate } = shop(true);
    await app.page("tea+milk");
    await pass();
    origin.tea = 2;
    await change(newIsolate().plain);
    expect(await newIsolate().status("page", "tea+milk")).toBe("miss");
    await pass(MAX_LAG);
    expect(await app.page("tea+milk")).toBe("Total: 12");
  });

  it("serves a page to a new isolate after one round trip to the coordinator, and then with none", async () => {
    const { app, newIsolate, exchanges } = shop(true);
    await app.page("tea+milk+rice");
    await app.cache.price.remove("something else");
    await pass(100);
    const cold = newIsolate();
    cold.beforeExchange = () => new Promise((resolve) => setTimeout(resolve, 10));
    exchanges.length = 0;
    const reading = cold.cache.page.get("tea+milk+rice");
    await pass(50);
    expect(await reading).toEqual({ val: "Total: 111" });
    expect(new Set(exchanges).size).toBe(1);
    exchanges.length = 0;
    expect([await cold.status("page", "tea+milk+rice"), exchanges]).toEqual(["fresh", []]);
  });

  it("does not vouch, after an outage, for a cart that was built from a removed price during it", async () => {
    const { app, newIsolate, origin } = shop(true);
    await app.price("tea");
    await app.cache.price.invalidate({ tags: ["item:tea"] });
    origin.tea = 2;
    const cold = newIsolate();
    await cold.cart("milk");
    const cutOff = newIsolate();
    await cutOff.cache.cart.swr("other", () => 0);
    cutOff.beforeExchange = down;
    expect(await cutOff.cart("tea")).toBe(1);
    cutOff.beforeExchange = undefined;
    await pass(MAX_LAG);
    expect([await cutOff.cart("tea"), await cold.cart("tea")]).toEqual([2, 2]);
  });

  it("works through wrappers and a TieredStore", async () => {
    const lower = new CapableStore();
    const transform = withTransform({
      value: { encode: (n) => `n${n}`, decode: (text) => Number(text.slice(1)) },
    });
    const { app } = shop(true, { stores: [transform.wrap(new TieredStore({ waitUntil() {} }, [lower]))] });
    await app.cart("tea");
    await pass();
    expect(lower.read("cart", "tea").value).toMatchObject({ $cairn: 2, value: "n1" });
    expect((await app.cache.cart.get("tea")).val).toBe(1);
  });
});

describe("withDependencies refuses", () => {
  it("a shared tier without a coordinator, with the line to add", () => {
    const cache = createCache({ price: new Namespace({ stores: [new CapableStore("redis")] }) });
    expect(() => withDependencies(cache, new AsyncLocalStorage())).toThrow(/price .*redis.*coordinator: new/);
  });

  it("what is no cache, and what is no storage", () => {
    expect(() => withDependencies({ user: new Namespace() }, new AsyncLocalStorage())).toThrow(/createCache/);
    expect(() => withDependencies(createCache({}), AsyncLocalStorage)).toThrow(
      /storage must be a new AsyncLocalStorage/,
    );
  });

  it("to store what was built from an adapter's namespace that other isolates could change unheard", async () => {
    const { app } = shop(false);
    const query = readableByLoaders(
      createCache({ query: new Namespace({ stores: [new CapableStore()] }) }).query,
    );
    expect(
      await app.cache.cart.swr("c", async () =>
        unwrap(
          await query.swr(
            "q",
            vi.fn(() => 1),
          ),
        ),
      ),
    ).toEqual({ val: 1 });
    expect(await app.status("cart", "c")).toBe("miss");
  });
});
