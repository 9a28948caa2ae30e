import { Redis } from "@upstash/redis";
import { createCache, MemoryStore, Namespace, unwrap } from "cairn-cache";
import { type CoordinatorOptions, UpstashCoordinator } from "cairn-cache/fleet";
import { type Store, UpstashRedisStore } from "cairn-cache/stores";
import { TestContext } from "cairn-cache/testing";
import { afterAll, afterEach, beforeAll, beforeEach, describe, expect, it, vi } from "vitest";
import { upstashBackend } from "../../src/fleet/redis/upstash-coordinator.ts";
import { withKeyLocking } from "../support/fleet-upstash.ts";
import { hasRedis } from "../support/redis.ts";
import { startUpstash, type UpstashStandIn } from "../support/upstash.ts";
import { threeFieldStore } from "./suite-fleet.ts";
import { History, numbered, unique } from "./suite-history.ts";

const FREE_SUBREQUESTS = 50;

describe.skipIf(!hasRedis())("what UpstashCoordinator costs, on a stand-in for Upstash", () => {
  let upstash: UpstashStandIn;
  let token: string;
  let prefix: string;
  const ctx = new TestContext();
  const errors: unknown[] = [];
  beforeAll(async () => {
    upstash = await startUpstash();
    ({ token } = upstash);
  });
  afterAll(() => upstash.stop());

  /** A new isolate. Its two namespaces have memory over Upstash. */
  function isolate(options: CoordinatorOptions = {}, shared?: Store) {
    const redis = withKeyLocking(new Redis({ url: upstash.url, token }));
    const coordinator = new UpstashCoordinator({ redis, prefix, lease: "10m", ...options });
    const stores = [new MemoryStore(), shared ?? new UpstashRedisStore({ redis })];
    const settings = { stores, coordinator, version: prefix, fresh: "1h", stale: "1h", storeTimeout: "30s" };
    const namespace = () => new Namespace<string>(ctx, { ...settings, onError: (err) => errors.push(err) });
    return createCache({ user: namespace(), team: namespace() });
  }

  beforeEach(async () => {
    vi.setSystemTime(Date.now());
    prefix = unique();
    unwrap(await isolate().user.set("old", "value"));
    unwrap(await isolate().user.invalidate({ tags: ["other"] }));
  });
  afterEach(() => {
    vi.useRealTimers();
    expect(errors.splice(0)).toEqual([]);
  });
  const idle = () => vi.setSystemTime(Date.now() + 1000);

  /** The commands that Redis runs for `work`, those inside scripts too, which is how Upstash counts. */
  async function commandsOf(work: () => Promise<unknown>): Promise<number> {
    await ctx.drain();
    await upstash.redis.call("CONFIG", "RESETSTAT");
    upstash.requests = 0;
    await work();
    await ctx.drain();
    const stats = `${await upstash.redis.call("INFO", "commandstats")}`;
    const counted = stats.matchAll(/cmdstat_(?!config|client|info)\S+?:calls=(\d+)/g);
    return [...counted].reduce((sum, [, calls]) => sum + Number(calls), 0);
  }

  it.each<[number, CoordinatorOptions]>([
    [1, {}],
    // These ask the primary, because a replica's lag would add to `maxLag`.
    [2, { onOutage: "bypass" }],
    [2, { maxLag: 0 }],
  ])("is %i for a sync that finds nothing new, with %j", async (commands, options) => {
    const { user } = isolate(options);
    await user.get("old");
    idle();
    expect(await commandsOf(() => user.get("old"))).toBe(commands);
  });

  it("is one request for the syncs of two namespaces", async () => {
    const { user, team } = isolate();
    unwrap(await team.set("old", "value"));
    const readBoth = async () => [await user.get("old"), await team.get("old")];
    await readBoth();
    idle();
    expect([await commandsOf(readBoth), upstash.requests]).toEqual([2, 1]);
  });

  it("is two requests for a sync that finds changes, and one once that has become usual", async () => {
    const [{ user }, writer] = [isolate(), isolate()];
    await user.get("old");
    const costs = [];
    for (const key of numbered(3)) {
      unwrap(await writer.user.remove(key));
      idle();
      costs.push([await commandsOf(() => user.get("old")), upstash.requests]);
    }
    expect(costs).toEqual([
      [5, 2],
      [5, 2],
      [4, 1],
    ]);
  });

  it("is 10 for a cold swr in a new isolate, and 7 in one that is at work", async () => {
    const { user } = isolate();
    const commands = [];
    for (const key of numbered(5)) commands.push(await commandsOf(() => user.swr(key, () => "loaded")));
    expect(commands).toEqual([10, 10, 10, 7, 7]);
  });

  it("is one more in a new isolate if the history holds a rule", async () => {
    unwrap(await isolate().user.invalidate({ prefix: "other" }));
    expect(await commandsOf(() => isolate().user.swr("key", () => "loaded"))).toBe(11);
  });

  it("is only the store's own 2 for a cold swr with a lease of 0", async () => {
    const { user } = isolate({ lease: 0 });
    for (const key of numbered(3)) await user.swr(key, () => "loaded");
    expect(await commandsOf(() => user.swr("key", () => "loaded"))).toBe(2);
  });

  it("is 4 for a hit in the shared tier of a new isolate, and 8 for a removal", async () => {
    const { user } = isolate();
    expect(await commandsOf(() => user.get("old"))).toBe(4);
    expect(await commandsOf(() => user.remove("old"))).toBe(8);
  });

  it("is three requests for 15 cold swr at once: a lookup, a lease and a release", async () => {
    const { user } = isolate({}, threeFieldStore());
    const keys = numbered(15);
    await commandsOf(async () => {
      expect(await Promise.all(keys.map(async (key) => unwrap(await user.swr(key, () => key))))).toEqual(
        keys,
      );
    });
    expect(upstash.requests).toBe(3);
  });

  it("leaves a free Worker enough subrequests for 15 cold swr at once", async () => {
    const { user } = isolate();
    const keys = numbered(15);
    // Each loader takes a subrequest, and ends in a tick of its own.
    const load = (key: string) =>
      new Promise<string>((resolve) => setTimeout(resolve, keys.indexOf(key), key));
    let values: unknown;
    await commandsOf(async () => {
      values = await Promise.all(keys.map(async (key) => unwrap(await user.swr(key, load))));
    });
    expect(values).toEqual(keys);
    expect(upstash.requests + keys.length).toBeLessThanOrEqual(FREE_SUBREQUESTS);
  });

  it("does not let the cheap release of an overtaken load end the lease that took over", async () => {
    const backend = upstashBackend(new Redis({ url: upstash.url, token }));
    const history = new History(backend);
    await history.lease("first", ["la", "lb"]);
    await history.lease("second", ["la"], { over: "first" });
    await backend.dropLeases?.(history.name, ["la", "lb"]);
    expect(await history.lease("third", ["lb"])).toBeUndefined();
    expect((await history.lease("third", ["la"]))?.holder).toBe("second");
    await history.lease("second", ["la"], { renew: true, ms: 0, over: "first" });
    expect(await history.lease("third", ["la"])).toBeUndefined();
  });
});
