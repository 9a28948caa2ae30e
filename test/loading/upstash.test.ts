import { Redis } from "@upstash/redis";
import { createCache, DefaultStatefulContext, memoize, Namespace, warm } from "cairn-cache";
import { UpstashCoordinator } from "cairn-cache/fleet";
import { MemoryStore, UpstashRedisStore } from "cairn-cache/stores";
import { afterAll, afterEach, beforeAll, beforeEach, describe, expect, it, vi } from "vitest";
import { hasRedis } from "../support/redis.ts";
import { down, gate } from "../support/staging.ts";
import { startUpstash, type UpstashStandIn } from "../support/upstash.ts";

// The real client, over HTTP, to the stand-in for Upstash in front of a real Redis.

describe.skipIf(!hasRedis())("loading over Upstash", () => {
  let upstash: UpstashStandIn;
  let version = 0;
  const ctx = new DefaultStatefulContext();

  beforeAll(async () => {
    upstash = await startUpstash();
  });
  afterAll(() => upstash?.stop());
  beforeEach(() => {
    version++;
    upstash.requests = 0;
    vi.useFakeTimers({ toFake: ["Date"] });
  });
  afterEach(async () => {
    await ctx.drain();
    vi.useRealTimers();
  });

  const skip = (ms: number) => vi.setSystemTime(Date.now() + ms);

  /** An isolate: a function that builds the client and the namespace anew, as each request does. */
  function isolate({ coordinated = false, ...options } = {}) {
    const persistentMap = new Map();
    return () => {
      const redis = new Redis({ url: upstash.url, token: upstash.token });
      return createCache({
        user: new Namespace(ctx, {
          stores: [new MemoryStore({ persistentMap }), new UpstashRedisStore({ redis })],
          coordinator: coordinated ? new UpstashCoordinator({ redis, maxLag: 0, lease: "1m" }) : undefined,
          ...{ version, fresh: "1m", stale: "1h", storeTimeout: "30s", onError() {}, ...options },
        }),
      }).user;
    };
  }

  const ids = Array.from({ length: 500 }, (_, at) => `${at}`);
  const usersOf = (keys: string[]) => keys.map((id) => ({ id }));

  it("costs one loader call and two HTTP requests for 500 cold keys, and the next isolate one request", async () => {
    const loader = vi.fn(usersOf);
    for (const requests of [2, 3]) {
      expect(await isolate()().swrMany(ids, loader)).toEqual({ val: usersOf(ids) });
      await ctx.drain();
      expect([loader.mock.calls.length, upstash.requests]).toEqual([1, requests]);
    }
  });

  it("costs two more requests with a coordinator: the lease and its release", async () => {
    // The first exchange with a database also sends it the coordinator's script.
    await isolate({ coordinated: true })().remove("none");
    upstash.requests = 0;
    const loader = vi.fn(usersOf);
    expect(await isolate({ coordinated: true })().swrMany(ids, loader)).toEqual({
      val: usersOf(ids),
    });
    await ctx.drain();
    expect([loader.mock.calls.length, upstash.requests]).toEqual([1, 4]);
  });

  it("answers 1,000 stale hits in 50 seconds while the origin is down, which sees at most 10 calls", async () => {
    const user = isolate();
    await user().set("a", "old", { fresh: 0 });
    const loader = vi.fn(down);
    for (let hits = 0; hits < 1000; hits++) {
      expect(await user().swr("a", loader)).toEqual({ val: "old" });
      await ctx.drain();
      skip(50);
    }
    expect(loader.mock.calls.length).toBeGreaterThan(1);
    expect(loader.mock.calls.length).toBeLessThanOrEqual(10);
  });

  describe.each([false, true])("with a coordinator: %s", (coordinated) => {
    it("settles every key of overlapping batches, and loads each once", async () => {
      const user = isolate({ coordinated });
      const loader = vi.fn(usersOf);
      const batches = [[..."abba"], [..."cba"], [..."dc"]];
      const results = await Promise.all(batches.map((keys) => user().swrMany(keys, loader)));
      expect(results).toEqual(batches.map((keys) => ({ val: usersOf(keys) })));
      expect(loader.mock.calls.flatMap(([keys]) => keys).sort()).toEqual([..."abcd"]);
    });

    it("takes a warmed 0, false, empty text and null for hits in another isolate", async () => {
      const values = [0, false, "", null];
      await warm(isolate({ coordinated })(), [..."0123"], (key) => values[+key]);
      await ctx.drain();
      expect(await isolate({ coordinated })().swrMany([..."0123"], down)).toEqual({ val: values });
    });

    it("gives a second stale reader the old value during a refresh, and drops it if nothing is found", async () => {
      const user = isolate({ coordinated });
      await user().set("a", "old", { fresh: 0 });
      const [asked, origin] = [gate(), gate()];
      await user().swr("a", () => asked.open() ?? origin);
      await asked;
      expect(await user().swr("a", down)).toEqual({ val: "old" });
      origin.open(undefined);
      await ctx.drain();
      for (const reader of [user, isolate({ coordinated })])
        expect(await reader().has("a")).toEqual({ val: false });
    });

    it("times out a batch that never settles, and frees its keys", async () => {
      const user = isolate({ coordinated, loadTimeout: 20 });
      expect((await user().swrMany([..."ab"], gate)).err.code).toBe("load_timeout");
      expect(await user().swrMany([..."ab"], usersOf)).toEqual({ val: usersOf([..."ab"]) });
    });

    it("never lets two memoized closures with the same source text share an entry", async () => {
      const forTenant = (name: string) => memoize(isolate({ coordinated })(), (id) => [name, id], { name });
      await forTenant("acme")(1);
      await ctx.drain();
      expect(await forTenant("globex")(1)).toEqual(["globex", 1]);
      expect(await memoize(isolate({ coordinated })(), down, { name: "acme" })(1)).toEqual(["acme", 1]);
    });
  });

  it("does not serve a value whose tag was invalidated during its load, by a clock 2 s behind", async () => {
    const [loading, invalidating] = [isolate({ coordinated: true }), isolate({ coordinated: true })];
    const [asked, origin] = [gate(), gate()];
    const rolesIn = (user, fn) => memoize(user(), fn, { name: "roles", tags: (id) => [`user:${id}`] });
    const early = rolesIn(loading, () => asked.open() ?? origin)(1);
    await asked;
    skip(-2000);
    expect(await invalidating().invalidate({ tags: ["user:1"] })).toEqual({ val: undefined });
    skip(2000);
    origin.open("admin");
    await early;
    await ctx.drain();
    for (const user of [loading, invalidating])
      await expect(rolesIn(user, down)(1)).rejects.toThrow("origin down");
  });

  it("does not let staleIfError fall back on an entry that another isolate invalidated", async () => {
    const options = { coordinated: true, staleIfError: "1d" };
    const user = isolate(options);
    for (const key of ["kept", "revoked"]) await user().set(key, key, { tags: [key] });
    await isolate(options)().invalidate({ tags: ["revoked"] });
    skip(7_200_000);
    expect(await user().swr("kept", down)).toEqual({ val: "kept" });
    expect((await user().swr("revoked", down)).err.code).toBe("load_failed");
  });
});
