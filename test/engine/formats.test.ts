import { AsyncLocalStorage } from "node:async_hooks";
import { createCache, Namespace, withDependencies } from "cairn-cache";
import { expect, it } from "vitest";
import fixture from "../fixtures/v1/envelopes.json" with { type: "json" };
import dependent from "../fixtures/v2/envelopes.json" with { type: "json" };
import { MemoryHistories, TestCoordinator } from "../support/memory-engine.ts";
import { down, isolate, pass, START, StagedStore, useFakeClock } from "../support/staging.ts";

useFakeClock();

const policies = { staleIfError: 5000, sliding: { maxAge: 60_000 } };

function coordinatorAt() {
  const histories = new MemoryHistories();
  return new TestCoordinator(async (name, request) =>
    histories.exchange(name, { ...request, nonce: "fixture" }),
  );
}

function opened(options = {}) {
  const store = new StagedStore();
  for (const [key, entry] of Object.entries(fixture)) store.write("user", key, entry);
  return isolate([store], options).user;
}

it("opens the entries and envelopes of version 1", async () => {
  const { val } = await opened().swrMany(["plain", "escaped", "tagged", "notFound"], down);
  expect(val).toEqual([{ id: 1 }, { $cairn: 7 }, "v", undefined]);
});

it("goes on with the policies of a version 1 envelope", async () => {
  const user = opened(policies);
  await pass(250);
  await user.get("policies");
  await pass();
  expect((await user.lookup("policies")).val).toMatchObject({
    freshUntil: START + 1250,
    staleUntil: START + 10_250,
  });
});

it("reads the stamp of a version 1 envelope", async () => {
  const coordinator = coordinatorAt();
  const other = isolate([], { coordinator }).user;
  await other.remove("stamped");
  expect((await opened({ coordinator }).get("stamped")).val).toBe("v");
  await other.remove("stamped");
  expect((await opened({ coordinator }).get("stamped")).val).toBeUndefined();
});

it("still writes version 1", async () => {
  const store = new StagedStore();
  const { user } = isolate([store], { notFound: 500 });
  await user.setMany([
    ["plain", { id: 1 }],
    ["escaped", { $cairn: 7 }],
  ]);
  await user.set("tagged", "v", { tags: ["t"] });
  await user.swr("notFound", () => undefined);
  await isolate([store], policies).user.set("policies", "v");
  await isolate([store], { coordinator: coordinatorAt() }).user.set("stamped", "v");
  expect(Object.fromEntries(Object.keys(fixture).map((key) => [key, store.entry(key)]))).toEqual(fixture);
});

/** Prices and carts over one store, whose coordinator begins each history under the same epoch. */
function shopOn(store) {
  const histories = new MemoryHistories();
  const coordinator = new TestCoordinator(async (name, request) =>
    histories.exchange(name, { ...request, nonce: "fixture" }),
  );
  const namespace = () => new Namespace({ stores: [store], coordinator });
  return withDependencies(createCache({ price: namespace(), cart: namespace() }), new AsyncLocalStorage());
}

async function fillShop({ price, cart }) {
  await price.set("tea", 3, { tags: ["drinks"] });
  await cart.swr("named", async () => (await price.get("tea")).val);
  await cart.swr(
    "whole",
    async () => (await price.getMany(Array.from({ length: 200 }, (_, at) => at))).val.length,
  );
  await pass();
}

it("writes the envelopes of version 2, which have dependencies", async () => {
  const store = new StagedStore();
  await fillShop(shopOn(store));
  expect({ named: store.entry("named"), whole: store.entry("whole") }).toEqual(dependent);
});

it("opens the envelopes of version 2, and checks their dependencies", async () => {
  const store = new StagedStore();
  const shop = shopOn(store);
  await fillShop(shop);
  store.rows.clear();
  for (const [key, entry] of Object.entries(dependent)) store.write("cart", key, entry);
  const carts = async () => (await shop.cart.getMany(["named", "whole"])).val;
  expect(await carts()).toEqual([3, 200]);
  await shop.price.remove("milk");
  expect(await carts()).toEqual([3, undefined]);
  await shop.price.invalidate({ tags: ["drinks"] });
  expect(await carts()).toEqual([undefined, undefined]);
});
