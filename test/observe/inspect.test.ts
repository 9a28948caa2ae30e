import { withEncryption } from "cairn-cache/middleware";
import { inspect } from "cairn-cache/observe";
import { MemoryStore } from "cairn-cache/stores";
import fc from "fast-check";
import { describe, expect, it, vi } from "vitest";
import { z } from "zod";
import { MapStore } from "../support/map-store.ts";
import { down, entryOf, pass, START, StagedStore, useFakeClock } from "../support/staging.ts";
import { cacheOver, fleet, never } from "./stage.ts";

useFakeClock();

const statesOf = async (namespace, key = "a") =>
  (await inspect(namespace, key)).tiers.map(({ state }) => state);

describe("inspect", () => {
  it("follows an entry from fresh through stale and kept to dead, with its tags and time left", async () => {
    const { user } = cacheOver([new MemoryStore(), new MapStore()], { staleIfError: 5000 });
    await user.set("a", new Date(0), { tags: ["t"] });
    await pass(400);
    const entry = {
      value: new Date(0),
      tags: ["t"],
      freshUntil: START + 1000,
      staleUntil: START + 10_000,
      keptUntil: START + 15_000,
      freshFor: 600,
      staleFor: 9600,
      keptFor: 14_600,
    };
    expect(await inspect(user, "a")).toEqual({
      namespace: "user",
      key: "a",
      tiers: ["memory", "map"].map((tier) => ({ tier, state: "fresh", latency: 0, entry })),
    });
    await pass(600);
    expect(await statesOf(user)).toEqual(["stale", "stale"]);
    await pass(9000);
    expect((await inspect(user, "a")).tiers[0]).toMatchObject({
      state: "kept",
      entry: { staleFor: 0, keptFor: 5000 },
    });
    await pass(5000);
    // Twice, since the first look must not drop it.
    for (const _ of [1, 2]) expect(await statesOf(user)).toEqual(["dead", "absent"]);
  });

  it("backfills, slides and reports nothing", async () => {
    const lower = new StagedStore();
    const options = { sliding: { maxAge: 60_000 } };
    await cacheOver([lower], options).user.set("a", 1);
    await pass(900);
    const onEvent = vi.fn();
    const { user } = cacheOver([new MemoryStore(), lower], { ...options, onEvent });
    lower.calls = [];
    expect(await statesOf(user)).toEqual(["absent", "fresh"]);
    await pass();
    expect(await statesOf(user)).toEqual(["absent", "fresh"]);
    expect(lower.calls.map(([method]) => method)).toEqual(["get", "get"]);
    expect(onEvent).not.toHaveBeenCalled();
  });

  it("shows an endless entry, a remembered not-found and a number as key", async () => {
    const { user } = cacheOver(undefined, { stale: Infinity, notFound: 500 });
    await user.set("1", 1);
    await user.swr("gone", () => undefined);
    expect((await inspect(user, 1 as never)).tiers[0].entry).toMatchObject({ staleFor: Infinity });
    expect((await inspect(user, "gone")).tiers[0]).toMatchObject({
      state: "fresh",
      entry: { value: undefined },
    });
  });

  it("gives a row for a tier that throws, hangs, holds garbage or fails the schema", async () => {
    const stores = ["throws", "hangs", "garbage", "future", "wrong"].map((name) => new StagedStore(name));
    stores[0].once("get", down);
    stores[1].once("get", never);
    stores[2].once("get", () => ({ val: "garbage" }));
    stores[3].write("user", "a", entryOf({ $cairn: 2, value: 1 }));
    stores[4].write("user", "a", entryOf("text"));
    const looking = inspect(cacheOver(stores, { schema: z.number() }).user, "a");
    await pass(2000);
    expect((await looking).tiers.map(({ state, err }) => [state, err?.code])).toEqual([
      ["failed", "store_failed"],
      ["failed", "store_timeout"],
      ["invalid", undefined],
      ["invalid", undefined],
      ["invalid", "invalid_value"],
    ]);
  });

  it("sees through encryption", async () => {
    const { user } = cacheOver([(await withEncryption(btoa("k".repeat(32)))).wrap(new MapStore())]);
    await user.set("a", "plain", { tags: ["t"] });
    expect((await inspect(user, "a")).tiers[0].entry).toMatchObject({ value: "plain", tags: ["t"] });
  });

  it("shows an entry that this isolate has invalidated", async () => {
    const { user } = cacheOver();
    await user.set("a", 1, { tags: ["t"] });
    await user.invalidate({ tags: ["t"] });
    expect((await inspect(user, "a")).tiers[0]).toMatchObject({ state: "invalidated", entry: { value: 1 } });
  });

  it("shows an entry as stale after this isolate has expired its tag", async () => {
    const { user } = cacheOver();
    await user.set("a", 1, { tags: ["t"] });
    await user.expire({ tags: ["t"] });
    expect((await inspect(user, "a")).tiers[0]).toMatchObject({
      state: "stale",
      cause: { type: "tag", tag: "t" },
    });
  });

  it.each([
    ["remove", "a", "invalidated", { type: "key" }],
    ["expire", "a", "stale", { type: "key" }],
    ["invalidate", { tags: ["z", "y"] }, "invalidated", { type: "tag", tag: "y" }],
    ["invalidate", { prefix: "a" }, "invalidated", { type: "rule", selector: { prefix: "a" } }],
    ["expire", { pattern: "?" }, "stale", { type: "rule", selector: { pattern: "?" } }],
    ["expire", { prefix: "" }, "stale", { type: "rule", selector: { prefix: "" } }],
    [
      "invalidate",
      { tags: ["x", "y"], match: "all" },
      "invalidated",
      { type: "rule", selector: { tags: ["x", "y"], match: "all" } },
    ],
    ["clear", undefined, "invalidated", { type: "clear" }],
  ])("names another isolate's %s %j as the cause", async (method, argument, state, cause) => {
    const engine = fleet();
    const [here, there] = [1, 2].map(() => cacheOver(undefined, { coordinator: engine.coordinator }).user);
    await there.invalidate({ tags: ["x"] });
    await here.set("a", 1, { tags: ["x", "y"] });
    await there.invalidate({ prefix: "other" });
    await there[method](argument);
    const [row] = (await inspect(here, "a")).tiers;
    expect([row.state, row.cause]).toEqual([state, cause]);
  });

  it("names the change that dropped an entry, and not one that only expired it", async () => {
    const { user } = cacheOver();
    await user.set("a", 1, { tags: ["soft"] });
    await user.expire({ tags: ["soft"] });
    await user.invalidate({ prefix: "a" });
    expect((await inspect(user, "a")).tiers[0]).toMatchObject({
      state: "invalidated",
      cause: { type: "rule" },
    });
  });

  it("does not call a copy fresh once a read would ask the shared tier again", async () => {
    const shared = new MapStore();
    const there = cacheOver([shared]).user;
    const here = cacheOver([new MemoryStore(), shared], { recheckAfter: 100 }).user;
    await there.set("a", 1);
    await here.get("a");
    await there.remove("a");
    expect([await statesOf(here), await here.get("a")]).toEqual([["fresh", "absent"], { val: 1 }]);
    await pass(100);
    expect([await statesOf(here), await here.get("a")]).toEqual([["due", "absent"], { val: undefined }]);
  });

  it("agrees with an isolate that has followed every change, when the history has dropped some", async () => {
    const engine = fleet({ maxHistory: 2 });
    const shared = new MapStore();
    const [warm, cold] = [1, 2].map(
      () => cacheOver([new MemoryStore(), shared], { coordinator: engine.coordinator }).user,
    );
    await warm.set("a", 1);
    for (const key of "bcdef") await warm.remove(key);
    expect([await statesOf(warm), await warm.get("a")]).toEqual([["fresh", "fresh"], { val: 1 }]);
    expect([await statesOf(cold), await cold.get("a")]).toEqual([["absent", "unproven"], { val: undefined }]);
  });

  it("asks the coordinator itself, so it shows another isolate's change within maxLag", async () => {
    const engine = fleet();
    const shared = new MapStore();
    const [here, there] = [1, 2].map(
      () => cacheOver([new MemoryStore(), shared], { coordinator: engine.coordinator }).user,
    );
    await here.set("a", 1);
    await there.set("a", 2);
    expect(await statesOf(here)).toEqual(["invalidated", "fresh"]);
    await there.expire("a");
    expect(await statesOf(here)).toEqual(["invalidated", "stale"]);

    engine.before = down;
    expect((await inspect(here, "a")).tiers[1]).toMatchObject({
      state: "unchecked",
      entry: { value: 2 },
      err: { code: "coordinator_failed" },
    });
    engine.before = () => {};
    engine.histories.flush();
    expect(await statesOf(here)).toEqual(["unproven", "unproven"]);
  });

  it("agrees with a cold reader after any changes, also when the history is trimmed", async () => {
    const key = fc.constantFrom("a", "ab", "b");
    const tags = fc.subarray(["x", "y"], { minLength: 1 });
    const step = fc.oneof(
      { weight: 3, arbitrary: fc.tuple(fc.constant("set"), key, fc.constant(1), fc.record({ tags })) },
      fc.tuple(fc.constant("expire"), key),
      fc.tuple(fc.constant("invalidate"), fc.record({ tags, match: fc.constantFrom("any", "all") })),
      fc.tuple(fc.constant("invalidate"), fc.constantFrom({ prefix: "a" }, { pattern: "*b" })),
    );
    const seen = new Set<string>();
    const agrees = async (steps, maxHistory) => {
      const engine = fleet({ maxHistory });
      const held = new Map();
      const cold = () =>
        cacheOver([new MemoryStore(), new MapStore(held)], { coordinator: engine.coordinator }).user;
      const writer = cold();
      for (const [method, ...args] of steps) await writer[method](...args);
      for (const key of ["a", "ab", "b"]) {
        const [, state] = await statesOf(cold(), key);
        seen.add(state);
        expect((await cold().lookup(key)).val.status).toBe(/fresh|stale/.test(state) ? state : "miss");
      }
    };
    await fc.assert(fc.asyncProperty(fc.array(step), fc.constantFrom(2, 100), agrees), {
      seed: 8,
      numRuns: 80,
    });
    expect([...seen].sort()).toEqual(["absent", "fresh", "invalidated", "stale", "unproven"]);
  });

  it("rejects a wrong argument by name", async () => {
    await expect(inspect(cacheOver() as never, "a")).rejects.toThrow(/the namespace must be/);
    await expect(inspect(cacheOver().user, {} as never)).rejects.toThrow(/a key must be/);
  });
});
