import { Redis as Upstash } from "@upstash/redis";
import { createCache, MemoryStore, Namespace, unwrap } from "cairn-cache";
import { RedisCoordinator } from "cairn-cache/fleet";
import { RedisStore, type Store } from "cairn-cache/stores";
import { TestContext } from "cairn-cache/testing";
import { Redis, type RedisOptions } from "ioredis";
import { createClient, createClientPool, RESP_TYPES } from "redis";
import { afterAll, beforeAll, describe, expect, it, onTestFinished, vi } from "vitest";
import { redisBackend } from "../../src/fleet/redis/redis-coordinator.ts";
import type { RedisClient } from "../../stores/redis/socket-client.ts";
import { redisSubject, watched } from "../support/fleet-redis.ts";
import { MapStore } from "../support/map-store.ts";
import { hasRedis, type RedisServer, startRedis } from "../support/redis.ts";
import { printed } from "../support/redis-suite.ts";
import { describeCoordinator } from "./suite.ts";
import { History } from "./suite-history.ts";

const password = "hunter2-password";
const ignore = () => {};

describe("RedisCoordinator's options", () => {
  it.each([
    ["no options", undefined],
    ["no client", {}],
    ["a URL", { redis: "redis://127.0.0.1" }],
    ["an Upstash client", { redis: new Upstash({ url: "http://127.0.0.1:1", token: "t" }) }],
  ])("refuse %s", (_, config) => {
    expect(() => new RedisCoordinator(config as never)).toThrow(
      /redis must be a client from ioredis or redis/,
    );
  });

  it("are checked without connecting, and are not shown by a logger", () => {
    const redis = new Redis({ host: "127.0.0.1", port: 1, password, lazyConnect: true });
    expect(() => new RedisCoordinator({ redis, maxLag: "soon" })).toThrow(/maxLag must be/);
    const coordinator = new RedisCoordinator({ redis, secret: `${password}!` });
    createCache({ user: new Namespace({ coordinator }) });
    expect(redis.status).toBe("wait");
    expect(printed(coordinator)).not.toContain(password);
  });
});

describe.skipIf(!hasRedis())("RedisCoordinator", () => {
  let server: RedisServer;
  let io: Redis;
  const nodeRedis = () => createClient({ url: server.url, keyPrefix: "app:" }).on("error", ignore);
  let node: ReturnType<typeof nodeRedis>;

  beforeAll(async () => {
    server = await startRedis({ password });
    io = new Redis(server.url);
    node = await nodeRedis().connect();
  });
  afterAll(async () => {
    io.disconnect();
    node.destroy();
    await server.stop();
  });

  const servers = () => [server];
  describeCoordinator(
    "on ioredis",
    redisSubject(() => io, servers),
  );
  describeCoordinator(
    "on node-redis with a keyPrefix",
    redisSubject(() => node, servers),
  );

  function ioWith(options: RedisOptions, { host, port } = server): Redis {
    const redis = new Redis({ host, port, password, ...options } as never).on("error", ignore);
    onTestFinished(() => redis.disconnect());
    return redis;
  }

  async function connected<T extends { connect(): Promise<unknown>; destroy(): void }>(redis: T): Promise<T> {
    await redis.connect();
    onTestFinished(() => redis.destroy());
    return redis;
  }

  const userOn = (redis: RedisClient, options: object = {}, errors: unknown[] = []) =>
    createCache({
      user: new Namespace<string>({
        stores: [new MemoryStore()],
        coordinator: new RedisCoordinator({ redis, maxLag: 0, ...options }),
        storeTimeout: "30s",
        onError: (err) => errors.push(err),
      }),
    }).user;

  const typeMapping = { [RESP_TYPES.BLOB_STRING]: Buffer };
  it.each<[string, string, () => RedisClient | Promise<RedisClient>]>([
    ["ioredis with a keyPrefix", "app:", () => ioWith({ keyPrefix: "app:" })],
    ["ioredis that auto-pipelines", "app:", () => ioWith({ keyPrefix: "app:", enableAutoPipelining: true })],
    ["ioredis with stringNumbers", "", () => ioWith({ stringNumbers: true })],
    ["node-redis on RESP2", "", () => connected(createClient({ url: server.url, RESP: 2 }))],
    ["node-redis on RESP3", "", () => connected(createClient({ url: server.url, RESP: 3 }))],
    ["node-redis that gives bytes", "app:", () => node.withTypeMapping(typeMapping)],
    [
      "a pool of node-redis",
      "app:",
      () => connected(createClientPool({ url: server.url, keyPrefix: "app:" })),
    ],
  ])("shares a history between ioredis and %s", async (_, keyPrefix, create) => {
    const theirs = new History(redisBackend(await create()));
    const ours = new History(redisBackend(ioWith({ keyPrefix })), theirs.name);
    const { epoch } = await ours.send({ record: ["k😀"] });
    await server.call("SCRIPT", "FLUSH");
    expect(await theirs.send({ epoch })).toMatchObject({ epoch, seq: 1, delta: [["k😀", 1]] });
    expect(await server.call("KEYS", `*${theirs.name}*head`)).toEqual([
      `${keyPrefix}cairn1.{${theirs.name}}.head`,
    ]);
  });

  it("takes one round trip, and a second only while Redis lacks the script", async () => {
    const onTrip = vi.fn();
    const history = new History(redisBackend(watched(io, onTrip)));
    await server.call("SCRIPT", "FLUSH");
    expect((await history.send({ record: ["ka"] })).seq).toBe(1);
    expect(onTrip).toHaveBeenCalledTimes(2);
    await history.lease("holder", ["la"]);
    expect(onTrip).toHaveBeenCalledTimes(3);
  });

  it("keeps its keys out of reach of a store, whatever the namespace and key", async () => {
    const history = new History(redisBackend(io), ".user");
    const { epoch } = await history.send({ record: ["ka"] });
    const store = new RedisStore({ redis: io });
    for (const namespace of ["", "*", "user", "cairn1", "cairn1.{.user}", "cairn1.{.user}.head"]) {
      unwrap(await store.set(namespace, "", { value: 1, freshUntil: Infinity, staleUntil: Infinity }));
      unwrap(await store.clear(namespace));
    }
    expect(await store.list()[Symbol.asyncIterator]().next()).toMatchObject({ done: true });
    expect(await history.from(0)).toMatchObject({ epoch, delta: [["ka", 1]] });
  });

  it("names a refused password, and does not show it", async () => {
    const errors: unknown[] = [];
    const user = userOn(ioWith({ password: `wrong-${password}` }), {}, errors);
    const { err } = await user.remove("k");
    expect(err).toMatchObject({
      code: "coordinator_failed",
      tier: "redis",
      message: "Redis failed: WRONGPASS",
    });
    expect(await user.swr("k", () => "origin")).toEqual({ val: "origin" });
    expect(printed([err, errors])).not.toContain(password);
  });

  it("serves no removed key while Redis is full, and records the refused removals once it has room", async () => {
    const full = await startRedis({ password });
    onTestFinished(full.stop);
    // Each look at the clock takes 10 ms, so a refusal seems as slow as one from a Redis that is far away.
    let now = Date.now();
    const clock = vi.spyOn(Date, "now").mockImplementation(() => (now += 10));
    onTestFinished(() => clock.mockRestore());
    const ctx = new TestContext();
    const isolate = (stores: Store[]) =>
      createCache({
        user: new Namespace<string>(ctx, {
          stores: [new MemoryStore(), ...stores],
          coordinator: new RedisCoordinator({ redis: ioWith({}, full) }),
          fresh: "1h",
          stale: "1h",
          storeTimeout: "30s",
          onError: ignore,
        }),
      }).user;
    const [reader, remover] = [isolate([new MapStore()]), isolate([])];
    unwrap(await reader.setMany(["removed", "refused", "kept"].map((key) => [key, "old"])));
    unwrap(await remover.remove("removed"));
    await full.call("CONFIG", "SET", "maxmemory-policy", "noeviction", "maxmemory", 1);

    now += 1500;
    expect((await reader.set("written", "new")).err?.message).toBe("Redis failed: OOM");
    expect(await reader.get("removed")).toEqual({ val: undefined });
    expect(await reader.swr("missing", () => "loaded")).toEqual({ val: "loaded" });
    expect((await remover.remove("refused")).err?.message).toBe("Redis failed: OOM");
    expect(await reader.getMany(["removed", "kept"])).toEqual({ val: [undefined, "old"] });

    await full.call("CONFIG", "SET", "maxmemory", 0);
    await remover.swr("any", () => "loaded");
    await ctx.drain();
    now += 1500;
    expect(await reader.getMany(["refused", "kept"])).toEqual({ val: [undefined, "old"] });
  });

  it("goes to the origin while Redis is dead, and serves nothing from before once it is back", async () => {
    const dying = await startRedis({ password });
    onTestFinished(dying.stop);
    const redis = ioWith({ maxRetriesPerRequest: 0, retryStrategy: () => 10 }, dying);
    const errors: unknown[] = [];
    const user = userOn(redis, { onOutage: "bypass" }, errors);
    unwrap(await user.setMany(["k", "other"].map((key) => [key, "old"])));

    await dying.kill();
    expect(await user.swr("k", () => "origin")).toEqual({ val: "origin" });
    const { err } = await user.invalidate({ tags: ["red"] });
    for (const each of [err, errors[0]]) expect(each).toMatchObject({ code: "coordinator_failed" });
    expect(printed([err, errors])).not.toContain(password);

    await dying.restart();
    await vi.waitUntil(async () => !(await user.set("new", "new")).err, { timeout: 30_000, interval: 10 });
    expect(await user.getMany(["k", "other", "new"])).toEqual({ val: [undefined, undefined, "new"] });
  });
});
