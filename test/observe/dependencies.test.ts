import { AsyncLocalStorage } from "node:async_hooks";
import { readFileSync } from "node:fs";
import { createCache, Namespace, unwrap, withDependencies } from "cairn-cache";
import { inspect, restore } from "cairn-cache/observe";
import { MemoryStore } from "cairn-cache/stores";
import fc from "fast-check";
import { describe, expect, it } from "vitest";
import { recordsOf } from "../../src/observe/snapshot-format.ts";
import { codecsOf } from "../../stores/base/codec.ts";
import { down, pass, useFakeClock } from "../support/staging.ts";
import { fates, fleet, recordsIn, textOf } from "./stage.ts";

useFakeClock();

/** One isolate's prices and carts, as a view and as the cache that the view was made of. */
function shop(engine?: ReturnType<typeof fleet>, carts = new Map()) {
  const namespace = (persistentMap) =>
    new Namespace({
      stores: [new MemoryStore({ persistentMap })],
      fresh: "1h",
      stale: "2h",
      coordinator: engine?.coordinator,
      onError() {},
    });
  const withoutView = () => createCache({ price: namespace(new Map()), cart: namespace(carts) });
  const original = withoutView();
  const view = withDependencies(original, new AsyncLocalStorage());
  async function fillCart(id = "1", goods = ["tea"]) {
    const prices = () => view.price.swrMany(goods, (keys) => keys.map(() => 3), { tags: ["sale"] });
    unwrap(await view.cart.swr(id, async () => unwrap(await prices()).length));
    await pass();
  }
  return { view, original, withoutView, carts, fillCart };
}

const rowOf = async (namespace, key = "1") => (await inspect(namespace, key)).tiers[0];
const TEA = { namespace: "price", key: "tea" };

const CHANGES = [
  ["remove", ["tea"], { type: "key" }],
  ["set", ["tea", 4], { type: "key" }],
  ["invalidate", [{ tags: ["sale"] }], { type: "tag", tag: "sale" }],
  ["invalidate", [{ prefix: "t" }], { type: "rule", selector: { prefix: "t" } }],
  ["clear", [], { type: "clear" }],
] as const;

describe.each([
  ["in one isolate", () => undefined],
  ["with a coordinator", () => fleet()],
])("an entry with dependencies, %s", (_, newFleet) => {
  it("is inspected with all that it depends on", async () => {
    const { view, fillCart } = shop(newFleet());
    await fillCart("1", ["tea", "milk"]);
    await view.price.remove("coffee");
    const { state, entry, cause } = await rowOf(view.cart);
    expect([state, entry.dependsOn, cause]).toEqual([
      "fresh",
      [{ namespace: "price", keys: ["tea", "milk"] }],
      undefined,
    ]);
  });

  it.each(CHANGES)("is inspected with the inner entry that %s %j named", async (method, args, cause) => {
    const { view, original, fillCart } = shop(newFleet());
    await fillCart();
    await view.price[method](...args);
    expect(await rowOf(view.cart)).toMatchObject({
      state: "invalidated",
      cause: { ...cause, dependency: TEA },
    });
    expect(await rowOf(original.cart)).toMatchObject({
      state: "invalidated",
      cause: { ...cause, dependency: TEA },
    });
  });

  it("is dropped by any change in a namespace from which it read too much to list", async () => {
    const { view, original, fillCart } = shop(newFleet());
    await fillCart(
      "1",
      Array.from({ length: 200 }, (_, at) => `${at}`),
    );
    const before = await rowOf(view.cart);
    expect([before.state, before.entry.dependsOn]).toEqual(["fresh", [{ namespace: "price" }]]);
    await view.price.remove("coffee");
    for (const { cart } of [view, original]) {
      const { state, cause } = await rowOf(cart);
      expect([state, cause]).toEqual([
        "invalidated",
        { type: "unknown", dependency: { namespace: "price" } },
      ]);
    }
  });

  it("is a miss to a cache without a view, which neither saves nor restores it", async () => {
    const { view, withoutView, carts, fillCart } = shop(newFleet());
    await fillCart();
    const text = await textOf(view.cart);
    const { cart } = withoutView();
    expect((await rowOf(cart)).state).toBe("invalid");
    expect(recordsIn(await textOf(cart))).toEqual([]);
    expect(await cart.get("1")).toEqual({ val: undefined });
    carts.clear();
    expect(fates(await restore(cart, text, { trust: true }))).toEqual({ unproven: 1 });
  });

  it("is inspected as a read finds it, after any changes", async () => {
    const good = fc.constantFrom("tea", "milk");
    const selector = fc.constantFrom({ tags: ["sale"] }, { prefix: "t" }, { pattern: "x*" });
    const step = fc.oneof(
      { weight: 3, arbitrary: fc.tuple(fc.constant("fill"), good) },
      fc.tuple(fc.constantFrom("remove", "expire"), good),
      fc.tuple(fc.constantFrom("invalidate", "expire"), selector),
    );
    const seen = new Set<string>();
    const agrees = async (steps) => {
      const { view, original, fillCart } = shop(newFleet());
      for (const [method, argument] of steps) {
        await (method === "fill" ? fillCart(argument, [argument]) : view.price[method](argument));
      }
      for (const key of ["tea", "milk"]) {
        const { state } = await rowOf(view.cart, key);
        seen.add(state);
        expect((await rowOf(original.cart, key)).state).toBe(state);
        expect((await view.cart.lookup(key)).val.status).toBe(/fresh|stale/.test(state) ? state : "miss");
      }
    };
    await fc.assert(fc.asyncProperty(fc.array(step), agrees), { seed: 8, numRuns: 40 });
    expect([...seen].sort()).toEqual(["absent", "fresh", "invalidated", "stale"]);
  });

  it("is restored with its dependencies, which still drop it", async () => {
    const { view, carts, fillCart } = shop(newFleet());
    await fillCart();
    const text = await textOf(view.cart);
    carts.clear();
    expect(fates(await restore(view, text, { trust: true }))).toEqual({ restored: 1 });
    expect(await view.cart.get("1")).toEqual({ val: 1 });
    await view.price.remove("tea");
    expect(await view.cart.get("1")).toEqual({ val: undefined });
  });

  it.each(CHANGES)("is neither saved nor restored after %s %j, even with trust", async (method, args) => {
    const { view, original, carts, fillCart } = shop(newFleet());
    await fillCart();
    const text = await textOf(view.cart);
    await view.price[method](...args);
    for (const { cart } of [view, original]) expect(recordsIn(await textOf(cart))).toEqual([]);
    carts.clear();
    for (const cache of [view, original]) {
      expect(fates(await restore(cache, text, { trust: true }))).toEqual({ invalidated: 1 });
    }
    expect(carts.size).toBe(0);
  });

  it("is not restored on trust where the history of its dependency is another", async () => {
    const { view, fillCart } = shop(newFleet());
    await fillCart();
    const elsewhere = shop(newFleet());
    expect(fates(await restore(elsewhere.view, await textOf(view), { trust: true }))).toEqual({
      restored: 1,
      unproven: 1,
    });
    expect(elsewhere.carts.size).toBe(0);
  });
});

describe("the history of a dependency", () => {
  it("is asked itself, so that another isolate's change counts within maxLag", async () => {
    const engine = fleet();
    const { view, carts, fillCart } = shop(engine);
    await fillCart();
    const text = await textOf(view.cart);
    await shop(engine).view.price.remove("tea");
    expect((await rowOf(view.cart)).state).toBe("invalidated");
    carts.clear();
    expect(fates(await restore(view, text))).toEqual({ invalidated: 1 });
  });

  it("leaves the entry unchecked while it cannot be asked", async () => {
    const engine = fleet();
    const { view, fillCart } = shop(engine);
    await fillCart();
    const exchangesBefore = engine.exchanges;
    // The first exchange is with the cart's own history.
    engine.before = () => engine.exchanges > exchangesBefore + 1 && down();
    expect(await rowOf(view.cart)).toMatchObject({ state: "unchecked", err: { code: "coordinator_failed" } });
  });
});

describe("the record of an entry with dependencies", () => {
  it("has expired for a reader that does not know its member `dependent`", async () => {
    const { view, carts, fillCart } = shop(fleet());
    await fillCart();
    const lines = (await textOf(view.cart)).trim().split("\n");
    const asFirstReleaseSees = lines.map((line) =>
      JSON.stringify({ ...JSON.parse(line), dependent: undefined }),
    );
    carts.clear();
    expect(fates(await restore(view, asFirstReleaseSees.join("\n")))).toEqual({ expired: 1 });
  });

  it("opens from its fixture, and not once a dependency is edited", async () => {
    const fixture = readFileSync(new URL("../fixtures/v2/snapshot.jsonl", import.meta.url), "utf8");
    const dependsOn = [{ namespace: "price", epoch: "e", seq: 2, entries: [{ key: "tea", tags: ["sale"] }] }];
    const value = { $cairn: 2, value: { total: 3 }, epoch: "f", seq: 1, dependsOn };
    expect(await Array.fromAsync(recordsOf(fixture, codecsOf({})))).toMatchObject([
      { record: { namespace: "cart", key: "1", entry: { value, freshUntil: 4e12, staleUntil: 5e12 } } },
      { record: { namespace: "price", key: "tea", entry: { value: 3 } } },
    ]);
    const { err } = await restore(shop(fleet()).view, fixture.replace('"seq":2', '"seq":9'));
    expect(err.message).toMatch(/^Line 2 .* checksum/);
  });
});
