import { readFileSync } from "node:fs";
import { createCache, Namespace, unwrap } from "cairn-cache";
import { RedisCoordinator } from "cairn-cache/fleet";
import { RedisStore } from "cairn-cache/stores";
import { Redis } from "ioredis";
import { afterAll, beforeAll, beforeEach, describe, expect, it, vi } from "vitest";
import { redisBackend } from "../../src/fleet/redis/redis-coordinator.ts";
import { keysOf } from "../../src/fleet/redis/script.ts";
import { contentsOf } from "../support/fleet-redis.ts";
import { hasRedis, type RedisServer, startRedis } from "../support/redis.ts";
import { History } from "./suite-history.ts";

type Fixture = {
  entries: Record<string, string>;
  hashes: Record<string, Record<string, string>>;
  sortedSets: Record<string, Record<string, string>>;
};

const fixture: Fixture = JSON.parse(
  readFileSync(new URL("../fixtures/v1/redis-coordinator.json", import.meta.url), "utf8"),
);

describe.skipIf(!hasRedis())("version 1 of a history's layout in Redis", () => {
  let server: RedisServer;
  let redis: Redis;
  let run: string;
  beforeAll(async () => {
    server = await startRedis();
    redis = new Redis(server.url);
  });
  afterAll(() => {
    redis.disconnect();
    return server.stop();
  });
  beforeEach(async () => {
    await redis.flushall();
    await redis.mset(fixture.entries);
    // As though this run of Redis had written them.
    run = `${/run_id:(\w+)/.exec(await redis.info("server"))?.[1]}`;
    for (const [key, fields] of Object.entries(fixture.hashes)) await redis.hset(key, { ...fields, run });
    for (const [key, members] of Object.entries(fixture.sortedSets)) {
      await redis.zadd(key, ...Object.entries(members).flatMap(([member, score]) => [score, member]));
    }
  });

  it.each([
    ["in clear text", { prefix: "app" }],
    ["under a secret", { prefix: "hidden", secret: "the secret of the fixture" }],
  ])("is read %s", async (_, options) => {
    const coordinator = new RedisCoordinator({ redis, ...options });
    const stores = [new RedisStore({ redis })];
    const onError = vi.fn();
    const { user } = createCache({
      user: new Namespace({ stores, coordinator, version: options.prefix, storeTimeout: "30s", onError }),
    });
    const keys = ["kept", "expired", "tagged", "prefixed", "trimmed"];
    const statuses = await Promise.all(keys.map(async (key) => unwrap(await user.lookup(key)).status));
    expect(statuses).toEqual(["fresh", "stale", "miss", "miss", "miss"]);
    // The fixture's history has been cut to its limit.
    expect(onError.mock.calls).toEqual([[expect.objectContaining({ code: "limit" })]]);
  });

  it("has its lease honoured, and is written on in the same form", async () => {
    const history = new History(redisBackend(redis), "app.user");
    expect(await history.lease("other", ["lloading"])).toMatchObject({ holder: "holder", seq: 8 });
    await history.send({ record: ["knew"] });
    const [head = "", names = ""] = keysOf("app.user");
    const repl = /master_replid:(\w+)/.exec(await redis.info("replication"))?.[1];
    expect(await contentsOf(server, head)).toEqual({ ...fixture.hashes[head], run, repl, seq: "9" });
    expect(await contentsOf(server, names)).toEqual({ ...fixture.sortedSets[names], knew: "9" });
  });
});
