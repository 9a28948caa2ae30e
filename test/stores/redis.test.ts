import { readFileSync } from "node:fs";
import { Redis as Upstash } from "@upstash/redis";
import { RedisStore, type RedisStoreConfig } from "cairn-cache/stores";
import { Redis } from "ioredis";
import { createClient, createClientPool, createSentinel, RESP_TYPES } from "redis";
import { afterAll, beforeAll, describe, expect, it, onTestFinished, vi } from "vitest";
import { socketAdapter } from "../../stores/redis/socket-client.ts";
import { hasRedis, type RedisServer, startRedis } from "../support/redis.ts";
import {
  describeRedisStore,
  entryOf,
  expectToSurviveRestart,
  listed,
  numberedKeys,
  printed,
} from "../support/redis-suite.ts";

const keyPrefix = "app[1]*:";
const ignore = () => {};

describe("RedisStore's options", () => {
  it.each([
    ["nothing", undefined],
    ["a URL", "redis://127.0.0.1"],
    ["the class", Redis],
    ["a client that was not awaited", Promise.resolve(createClient())],
    ["an Upstash client", new Upstash({ url: "http://127.0.0.1:1", token: "t" })],
  ])("refuse %s as the client", (_, redis) => {
    expect(() => new RedisStore({ redis } as never)).toThrow(/redis must be a client from ioredis or redis/);
  });

  it("refuse the callback interface of node-redis", () => {
    const redis = createClient().legacy();
    expect(() => new RedisStore({ redis } as never)).toThrow(/redis must be a client from ioredis or redis/);
  });

  it("refuse a Sentinel client of node-redis, and name the way", () => {
    const redis = createSentinel({ name: "main", sentinelRootNodes: [{ host: "127.0.0.1", port: 1 }] });
    expect(() => new RedisStore({ redis })).toThrow(/for Sentinel, use ioredis/);
  });

  it("refuse a keyPrefix that no SCAN pattern could spell", () => {
    const redis = createClient({ keyPrefix: Buffer.from([0xff]) });
    expect(() => new RedisStore({ redis })).toThrow(/keyPrefix of redis must be text/);
  });

  it("make the client the identity, without connecting or showing its password", () => {
    const redis = new Redis({ host: "127.0.0.1", port: 1, password: "hunter2", lazyConnect: true });
    const store = new RedisStore({ redis });
    expect(store.identity).toBe(redis);
    expect(redis.status).toBe("wait");
    expect(printed(store)).not.toContain("hunter2");
  });
});

it("reports a failed removal by a stand-in for node-redis 4 in legacy mode", async () => {
  const redis = {
    options: { legacyMode: true },
    connect() {},
    // It answers through a callback, and gives nothing.
    sendCommand: () => undefined as never,
    v4: { sendCommand: () => Promise.reject(new Error("The client is offline")) },
  };
  const { err } = await new RedisStore({ redis }).remove("user", "revoked");
  expect(err?.message).toBe("Redis failed: The client is offline");
});

describe.skipIf(!hasRedis())("on Redis", () => {
  let server: RedisServer;
  beforeAll(async () => {
    server = await startRedis({ password: "right-password" });
  });
  afterAll(() => server.stop());

  const ioredis = (options = {}, url = server.url) => {
    const redis = new Redis(url, options).on("error", ignore);
    return { redis, close: () => redis.disconnect() };
  };
  const nodeRedis = async (options = {}, url = server.url) => {
    const redis = await createClient({ url, ...options })
      .on("error", ignore)
      .connect();
    return { redis, close: () => redis.destroy() };
  };
  const pool = async () => {
    const redis = createClientPool({ url: server.url, keyPrefix }, { maximum: 4 });
    await redis.connect();
    return { redis, close: () => redis.destroy() };
  };
  const asBuffers = { typeMapping: { [RESP_TYPES.BLOB_STRING]: Buffer } };

  type Opened = { redis: RedisStoreConfig["redis"]; close(): void };
  async function storeOn(opening: Opened | Promise<Opened>) {
    const { redis, close } = await opening;
    onTestFinished(close);
    return new RedisStore({ redis });
  }

  describe.each<[string, string, () => Opened | Promise<Opened>]>([
    ["ioredis", "", ioredis],
    [
      "ioredis, prefixed and auto-pipelined",
      keyPrefix,
      () => ioredis({ keyPrefix, enableAutoPipelining: true }),
    ],
    ["node-redis", "", nodeRedis],
    [
      "node-redis, prefixed and giving Buffers on RESP2",
      keyPrefix,
      () => nodeRedis({ keyPrefix, RESP: 2, commandOptions: asBuffers }),
    ],
    ["a node-redis pool", keyPrefix, pool],
  ])("%s", (_, keyPrefix, open) => {
    let client: Opened;
    beforeAll(async () => {
      await server.call("FLUSHALL");
      client = await open();
    });
    afterAll(() => client.close());

    describeRedisStore("RedisStore", {
      create: () => new RedisStore({ redis: client.redis }),
      async broken() {
        const { redis, close } = await open();
        close();
        return new RedisStore({ redis });
      },
      call: (...command) => server.call(...command),
      keyPrefix,
    });

    it("runs a script on prefixed keys through the adapter", async () => {
      const { send } = socketAdapter(client.redis);
      const script = "return {KEYS[1], ARGV[1], 7}";
      expect(await send([["EVAL", script, "1", ["key"], "1"]])).toEqual([[`${keyPrefix}key`, "1", 7]]);
      await expect(send([["EVALSHA", "0".repeat(40), "0"]])).rejects.toThrow("NOSCRIPT");
    });
  });

  it.each([false, true])(
    "keeps apart two ioredis clients with different prefixes (auto-pipelining: %s)",
    async (enableAutoPipelining) => {
      const a = await storeOn(ioredis({ keyPrefix: "a:", enableAutoPipelining }));
      const b = await storeOn(ioredis({ keyPrefix: "b:", enableAutoPipelining }));
      await a.set("tenant", "k", entryOf("a's"));
      expect(await b.get("tenant", "k")).toEqual({ val: undefined });
      await b.set("tenant", "k", entryOf("b's"));
      expect(await a.clear("tenant")).toEqual({ val: undefined });
      expect(await server.call("KEYS", "*tenant::*")).toEqual(["b:tenant::k"]);
      await b.remove("tenant", "k");
      expect(await server.call("KEYS", "*tenant::*")).toEqual([]);
    },
  );

  it("puts at most 1,000 keys in a command", async () => {
    const store = await storeOn(ioredis());
    const keys = numberedKeys(4100);
    await store.set("wide", "k4099", entryOf("last"));
    const call = vi.spyOn(ioredisOf(store), "call");
    expect((await store.getMany("wide", keys)).val?.at(-1)?.value).toBe("last");
    await store.remove("wide", keys);
    const sizes = [1000, 1000, 1000, 1000, 100];
    expect(call.mock.calls.map(([, names]) => (names as string[]).length)).toEqual([...sizes, ...sizes]);
  });

  it("lists and clears over many pages of SCAN", async () => {
    const store = await storeOn(ioredis());
    await store.setMany(
      "paged",
      numberedKeys(3500).map((key) => [key, entryOf(key)]),
    );
    expect(await listed(store, "paged")).toHaveLength(3500);
    await store.clear("paged");
    expect(await server.call("KEYS", "paged:*")).toEqual([]);
  });

  it("opens the first stored format", async () => {
    const fixture = JSON.parse(readFileSync(new URL("../fixtures/v1/redis.json", import.meta.url), "utf8"));
    const store = await storeOn(ioredis({ db: 1 }));
    await ioredisOf(store).mset(fixture);
    const deadlines = { freshUntil: 1_700_000_000_000.5, staleUntil: Infinity };
    expect(await store.getMany("user", ["plain", "rich", "nul\0"])).toEqual({
      val: [{ id: 1 }, new Map([[1n, new Date(0)]]), "hashed"].map((value) => ({ value, ...deadlines })),
    });
    expect(await listed(store)).toEqual(["a:b/escaped", "user/nul\0", "user/plain", "user/rich"]);
  });

  it("writes with the codec that it is given", async () => {
    const codec = { id: "upper", encode: (value: unknown) => `${value}`.toUpperCase(), decode: String };
    const redis = ioredisOf(await storeOn(ioredis()));
    await new RedisStore({ redis, codec }).set("codec", "k", entryOf("text"));
    expect(await redis.get("codec::k")).toMatch(/\|upper\|t4\|TEXT$/);
  });

  describe("an error names the reason, and no value or password:", () => {
    async function expectFailure(store: RedisStore, reason: string) {
      const { err } = await store.set("user", "k", entryOf("cached-secret"));
      expect(err).toMatchObject({ message: `Redis failed: ${reason}`, tier: "redis", key: "k" });
      expect(printed(err)).not.toMatch(/cached-secret|-password/);
    }

    it("a wrong password", async () => {
      await expectFailure(await storeOn(ioredis({}, server.url.replace("right", "wrong"))), "WRONGPASS");
    });

    it.each([ioredis, nodeRedis])("a full server (client %#)", async (open) => {
      const full = await startRedis({ args: ["--maxmemory", "1"] });
      onTestFinished(full.stop);
      await expectFailure(await storeOn(open({}, full.url)), "OOM");
    });

    it("a refusal that quotes the command", async () => {
      const odd = await startRedis({ args: ["--rename-command", "SET", ""] });
      onTestFinished(odd.stop);
      await expectFailure(await storeOn(ioredis({}, odd.url)), "ERR unknown command");
    });

    it("a server that is down", async () => {
      const down = await startRedis();
      const offline = await storeOn(nodeRedis({ disableOfflineQueue: true }, down.url));
      const queueing = await storeOn(nodeRedis({ commandOptions: { timeout: 200 } }, down.url));
      await down.stop();
      // The first command may still find the old socket.
      await Promise.all([offline.get("user", "k"), queueing.get("user", "k")]);
      await expectFailure(offline, "The client is offline");
      await expectFailure(queueing, "Command timed out");
      const retrying = await storeOn(ioredis({ maxRetriesPerRequest: 0 }, down.url));
      await expectFailure(retrying, "Reached the max retries per request limit");
    });
  });

  it.each([
    ["ioredis", (url: string) => ioredis({ maxRetriesPerRequest: 1 }, url)],
    ["node-redis", (url: string) => nodeRedis({ disableOfflineQueue: true }, url)],
  ])("%s survives a server that is killed and restarted under load", async (_, open) => {
    const doomed = await startRedis();
    onTestFinished(doomed.stop);
    await expectToSurviveRestart(await storeOn(open(doomed.url)), doomed);
  });
});

const ioredisOf = (store: RedisStore) => store.identity as Redis;
