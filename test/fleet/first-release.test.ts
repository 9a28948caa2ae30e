import { AsyncLocalStorage } from "node:async_hooks";
import { createClient } from "@libsql/client";
import { Redis as Upstash } from "@upstash/redis";
import * as cairn from "cairn-cache";
import * as fleet from "cairn-cache/fleet";
import { TestContext } from "cairn-cache/testing";
import { Redis } from "ioredis";
import { afterAll, beforeAll, describe, expect, it, onTestFinished, vi } from "vitest";
import { loadFirstRelease } from "../support/first-release.ts";
import { startHrana } from "../support/hrana.ts";
import { hasRedis, startRedis } from "../support/redis.ts";
import { startUpstash } from "../support/upstash.ts";
import { gate, threeFieldStore } from "./suite-fleet.ts";
import { unique } from "./suite-history.ts";

// The Durable Object has the same test in test/workers/fleet-relays.test.ts.

const { unwrap } = cairn;
const today = { ...cairn, ...fleet };
type Release = typeof today;
const first = await loadFirstRelease<Release>(
  'export * from "./src/index.ts"; export * from "./src/fleet/index.ts";',
);

/** Each starts a backend, and tells how a release makes a coordinator on it. */
const BACKENDS = {
  async Redis() {
    const server = await startRedis();
    const redis = new Redis(server.url);
    return {
      coordinator: (release: Release, options: object) => new release.RedisCoordinator({ redis, ...options }),
      stop: () => Promise.resolve(redis.disconnect()).then(server.stop),
    };
  },
  async "a stand-in for Upstash"() {
    const { url, token, stop } = await startUpstash();
    const redis = new Upstash({ url, token });
    return {
      coordinator: (release: Release, options: object) =>
        new release.UpstashCoordinator({ redis, ...options }),
      stop,
    };
  },
  async "libSQL over the Hrana stand-in"() {
    const hrana = await startHrana();
    const client = createClient(hrana);
    return {
      coordinator: (release: Release, options: object) =>
        new release.LibSQLCoordinator({ client, ...options }),
      stop: hrana.stop,
    };
  },
};

const CHANGES: [string, (user: cairn.CacheNamespace<string>) => Promise<cairn.Result<void>>, string?][] = [
  ["set", (user) => user.set("key", "new"), "new"],
  ["remove", (user) => user.remove("key")],
  ["a tag", (user) => user.invalidate({ tags: ["red"] })],
  ["a prefix", (user) => user.invalidate({ prefix: "k" })],
  ["clear", (user) => user.clear()],
];

describe.skipIf(!hasRedis()).each(Object.entries(BACKENDS))("two releases on %s", (_, start) => {
  let backend: Awaited<ReturnType<typeof start>>;
  beforeAll(async () => {
    backend = await start();
  });
  afterAll(() => backend.stop());

  /** Gives the function that starts an isolate of either release. They share a tier. */
  function deployment(options: object = {}) {
    const [prefix, shared, ctx] = [unique(), threeFieldStore(), new TestContext()];
    vi.setSystemTime(Date.now());
    onTestFinished(async () => {
      await ctx.drain();
      vi.useRealTimers();
    });
    return (release: Release, onCall = () => {}) => {
      const coordinator = backend.coordinator(release, { prefix, lease: "10m", ...options });
      const stores = [new release.MemoryStore(), shared];
      const settings = {
        stores,
        coordinator,
        fresh: "1h",
        stale: "1h",
        storeTimeout: "30s",
        onEvent: onCall,
      };
      return release.createCache({ user: new release.Namespace<string>(ctx, settings) }).user;
    };
  }

  it("have the first release take an entry with dependencies for a miss", async () => {
    const isolate = deployment();
    const view = () => cairn.withDependencies({ user: isolate(today) }, new AsyncLocalStorage()).user;
    const writer = view();
    unwrap(await writer.set("inner", "tea"));
    unwrap(await writer.swr("outer", async () => `a pot of ${unwrap(await writer.get("inner"))}`));
    await vi.waitFor(async () => expect(await view().get("outer")).toEqual({ val: "a pot of tea" }));

    const reader = isolate(first);
    expect(await reader.getMany(["inner", "outer"])).toEqual({ val: ["tea", undefined] });
    expect(await reader.swr("outer", (_key, load) => load.previous ?? "loaded")).toEqual({ val: "loaded" });
  });

  describe.each([
    ["today's", "the first", today, first],
    ["the first", "today's", first, today],
  ])("where %s release acts and %s reads", (_actor, _reader, acting, reading) => {
    it.each(CHANGES)("hear of %s", async (name, change, expected) => {
      const isolate = deployment(name === "remove" ? { secret: "sixteen characters or more" } : {});
      const reader = isolate(reading);
      unwrap(await reader.set("key", "old", { tags: ["red"] }));
      const writer = isolate(acting);
      expect(await writer.get("key")).toEqual({ val: "old" });
      unwrap(await change(writer));
      vi.setSystemTime(Date.now() + 1000);
      expect(await reader.get("key")).toEqual({ val: expected });
    });

    it("share one load", async () => {
      const isolate = deployment();
      const [started, missed, origin] = [gate(), gate(), gate<string>()];
      const holding = isolate(acting).swr("key", () => {
        started.open();
        return origin.opened;
      });
      await started.opened;
      const waiting = isolate(reading, missed.open).swr("key", () => "loaded again");
      await missed.opened;
      origin.open("loaded");
      expect(await Promise.all([holding, waiting])).toEqual([{ val: "loaded" }, { val: "loaded" }]);
    });
  });
});
