import { AsyncLocalStorage } from "node:async_hooks";
import { createCache, Namespace, withDependencies } from "cairn-cache";
import { withMetrics } from "cairn-cache/middleware";
import { inspect } from "cairn-cache/observe";
import { MemoryStore } from "cairn-cache/stores";
import { beforeAll, describe, expect, it, vi } from "vitest";
import { down, StagedStore } from "../support/staging.ts";
import { cacheOver, fates, fleet } from "./stage.ts";

describe("the tools of another copy of the package", () => {
  let other: typeof import("cairn-cache/observe");
  beforeAll(async () => {
    vi.resetModules();
    other = await import("cairn-cache/observe");
    expect(other.inspect).not.toBe(inspect);
  });

  it("count a cache's reads and failures", async () => {
    const stats = other.createStats();
    const store = new StagedStore("shared");
    const { user } = cacheOver([withMetrics(stats).wrap(store)], { onEvent: stats.onEvent });
    store.once("get", down);
    await user.swr("a", () => 1);
    expect(stats.read().namespaces.user).toMatchObject({
      misses: 1,
      tiers: { shared: { errors: { store_failed: 1 } } },
    });
  });

  it("check, save and restore a cache that has a coordinator", async () => {
    const engine = fleet();
    const [cache, empty] = [1, 2].map(() => cacheOver(undefined, { coordinator: engine.coordinator }));
    await cache.user.set("kept", 1);
    await cache.user.set("removed", 1);
    const text = await new Response(other.snapshot(cache)).text();
    await cache.user.remove("removed");
    expect((await other.health(cache)).checks).toMatchObject([
      { ok: true },
      { kind: "coordinator", ok: true },
    ]);
    expect(fates(await other.restore(empty, text))).toEqual({ restored: 1, invalidated: 1 });
  });

  it("follow its dependencies", async () => {
    const namespace = () => new Namespace({ stores: [new MemoryStore()] });
    const cache = withDependencies(
      createCache({ price: namespace(), cart: namespace() }),
      new AsyncLocalStorage(),
    );
    await cache.cart.swr("1", () => cache.price.swr("tea", () => 3));
    expect((await other.inspect(cache.cart, "1")).tiers[0].state).toBe("fresh");
    await cache.price.remove("tea");
    expect((await other.inspect(cache.cart, "1")).tiers[0].cause).toEqual({
      type: "key",
      dependency: { namespace: "price", key: "tea" },
    });
  });
});
