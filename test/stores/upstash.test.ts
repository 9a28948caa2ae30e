import { Redis, type RedisConfigNodejs } from "@upstash/redis";
import { Redis as CloudflareRedis } from "@upstash/redis/cloudflare";
import { UpstashRedisStore } from "cairn-cache/stores";
import { Redis as IoRedis } from "ioredis";
import { afterAll, beforeAll, describe, expect, it, onTestFinished, vi } from "vitest";
import { upstashSend } from "../../stores/redis/upstash-client.ts";
import { hasRedis, startRedis } from "../support/redis.ts";
import {
  describeRedisStore,
  entryOf,
  expectToSurviveRestart,
  numberedKeys,
  printed,
} from "../support/redis-suite.ts";
import { startUpstash, type UpstashOptions, type UpstashStandIn } from "../support/upstash.ts";

type Options = Partial<RedisConfigNodejs>;

describe("UpstashRedisStore's options", () => {
  const address = { url: "http://127.0.0.1:1", token: "a-token" };
  const identityOf = (redis: Redis) => new UpstashRedisStore({ redis }).identity;

  it.each([
    ["no options", undefined],
    ["no client", {}],
    ["the client's settings", { redis: address }],
    ["an ioredis client", { redis: new IoRedis({ host: "127.0.0.1", port: 1, lazyConnect: true }) }],
  ])("refuse %s", (_, config) => {
    expect(() => new UpstashRedisStore(config as never)).toThrow(
      new TypeError("cairn-cache: redis must be a client from @upstash/redis"),
    );
  });

  it("give clients that are rebuilt per request one identity, which does not show the token", () => {
    const store = new UpstashRedisStore({ redis: new CloudflareRedis(address) });
    expect(store.identity).toBe(identityOf(new Redis({ ...address, enableAutoPipelining: false })));
    expect(printed(store)).not.toContain(address.token);
  });

  it("do not show the token of a client with middleware, which is its own identity", () => {
    const redis = new Redis(address);
    redis.use((request, next) => next(request));
    expect(printed(new UpstashRedisStore({ redis }))).not.toContain(address.token);
  });

  it("never give one identity to clients that may reach different data", () => {
    const rewriting = () => {
      const redis = new Redis(address);
      redis.use((request, next) => next(request));
      return redis;
    };
    const custom = () => new Redis({ request: async () => ({}) });
    const clients = [
      new Redis(address),
      new Redis({ ...address, token: "another" }),
      new Redis({ ...address, url: "http://127.0.0.1:2" }),
      ...[rewriting(), rewriting(), custom(), custom()],
    ];
    expect(new Set(clients.map(identityOf)).size).toBe(clients.length);
  });
});

describe.skipIf(!hasRedis())("on the Upstash stand-in", () => {
  let upstash: UpstashStandIn;
  beforeAll(async () => {
    upstash = await startUpstash();
  });
  afterAll(() => upstash.stop());

  const clientOf = (options: Options = {}, { url, token } = upstash) => new Redis({ url, token, ...options });
  const storeOf = (options?: Options, standIn?: UpstashStandIn) =>
    new UpstashRedisStore({ redis: clientOf(options, standIn) });
  async function anotherStandIn(options: UpstashOptions) {
    const standIn = await startUpstash(options);
    onTestFinished(standIn.stop);
    return standIn;
  }
  async function requestsOf(call: () => Promise<{ err?: unknown }>) {
    upstash.requests = 0;
    expect((await call()).err).toBeUndefined();
    return upstash.requests;
  }

  describe.each<[string, Options]>([
    ["the default options", {}],
    ["base64 replies", { responseEncoding: "base64" }],
    ["neither parsing nor auto-pipelining", { automaticDeserialization: false, enableAutoPipelining: false }],
  ])("with %s", (_, options) => {
    describeRedisStore("UpstashRedisStore", {
      create: () => storeOf(options),
      broken: () => storeOf({ ...options, token: "wrong" }),
      call: (...command) => upstash.redis.call(...command),
      bulkSize: 40,
    });

    it("runs a script through the adapter, and leaves its reply unparsed", async () => {
      const send = upstashSend(clientOf(options));
      const replies = await send([["EVAL", "return {KEYS[1], ARGV[1], 7}", "1", ["key"], "null"]]);
      expect(replies).toEqual([["key", "null", 7]]);
      await expect(send([["EVALSHA", "0".repeat(40), "0"]])).rejects.toThrow("NOSCRIPT");
    });

    // The client turns the reason of a plain signal into the reply.
    it.each([undefined, "OK", 1, [{ result: "OK" }]])("fails every call after abort(%j)", async (reason) => {
      for (const signal of [AbortSignal.abort(reason), () => AbortSignal.abort(reason)]) {
        const store = storeOf({ ...options, signal });
        const results = await Promise.all([
          store.get("user", "k"),
          store.set("user", "k", entryOf(1)),
          store.remove("user", "k"),
          store.clear("user"),
        ]);
        expect(results.map(({ err }) => err?.code)).toEqual(Array(4).fill("store_failed"));
      }
    });
  });

  it("takes one request each to write, read and remove 500 keys", async () => {
    const store = storeOf();
    const keys = numberedKeys(500);
    const pairs = keys.map((key): [string, ReturnType<typeof entryOf>] => [key, entryOf(key)]);
    expect(await requestsOf(() => store.setMany("bulk", pairs))).toBe(1);
    expect(await requestsOf(() => store.getMany("bulk", keys))).toBe(1);
    expect((await store.getMany("bulk", keys)).val?.map((entry) => entry?.value)).toEqual(keys);
    expect(await requestsOf(() => store.remove("bulk", keys))).toBe(1);
  });

  it("splits a write over 10 MB before sending it, counting bytes as they are sent", async () => {
    // 3 MB of characters, and 12 MB once they are escaped for the payload and again for the request.
    const entry = entryOf('"'.repeat(750_000));
    const pairs = numberedKeys(4).map((key): [string, typeof entry] => [key, entry]);
    expect(await requestsOf(() => storeOf().setMany("big", pairs))).toBe(2);
    expect(await upstash.redis.call("KEYS", "big::*")).toHaveLength(4);
  });

  it("refuses a value over 10 MB without sending it, and stores the rest of its batch", async () => {
    const store = storeOf();
    upstash.requests = 0;
    const { err } = await store.setMany("huge", [
      ["huge", entryOf("x".repeat(1e7))],
      ["small", entryOf("small")],
    ]);
    expect(err).toMatchObject({ code: "limit", message: "Redis failed: 10 MB request size exceeded" });
    expect(upstash.requests).toBe(1);
    expect((await store.get("huge", "small")).val?.value).toBe("small");
  });

  it("splits a write, a read and a removal that the server finds too large", async () => {
    const store = storeOf({}, await anotherStandIn({ redis: upstash.redis, maxRequestBytes: 4000 }));
    const keys = numberedKeys(21).map((key) => key.padEnd(200, "."));
    const pairs = keys.map((key): [string, ReturnType<typeof entryOf>] => [key, entryOf(key.repeat(4))]);
    expect(await store.setMany("split", pairs)).toEqual({ val: undefined });
    expect(await store.getMany("split", keys)).toEqual({ val: pairs.map(([, entry]) => entry) });
    expect(await store.remove("split", keys)).toEqual({ val: undefined });
    expect(await upstash.redis.call("KEYS", "split::*")).toEqual([]);
  });

  it("sends the single writes of one tick in one request, and the single reads too", async () => {
    const store = storeOf();
    const keys = [...numberedKeys(15), "twice", "twice"];
    const setAll = () => Promise.all(keys.map((key, at) => store.set("tick", key, entryOf(at))));
    expect(await requestsOf(setAll)).toBe(1);
    upstash.requests = 0;
    const found = await Promise.all([...keys, "absent"].map((key) => store.get("tick", key)));
    expect(upstash.requests).toBe(1);
    expect(found.map(({ val }) => val?.value)).toEqual([...Array(15).keys(), 16, 16, undefined]);
  });

  it("fails only the write that is too large, of those that share a request", async () => {
    const store = storeOf({}, await anotherStandIn({ redis: upstash.redis, maxRequestBytes: 4000 }));
    const results = await Promise.all([
      store.set("beside", "large", entryOf("x".repeat(5000))),
      store.set("beside", "small", entryOf("small")),
    ]);
    expect(results.map(({ err }) => err?.code)).toEqual(["limit", undefined]);
    expect((await store.get("beside", "small")).val?.value).toBe("small");
  });

  it("goes through the client's middleware", async () => {
    const redis = clientOf();
    const store = new UpstashRedisStore({ redis });
    const bodies: unknown[] = [];
    redis.use((request, next) => {
      bodies.push(request.body);
      return next(request);
    });
    await store.get("user", "k");
    expect(bodies).toEqual([[["MGET", "user::k"]]]);
  });

  describe("an error names the reason, and no value or token:", () => {
    async function expectFailure(store: UpstashRedisStore, reason: string) {
      const { err } = await store.set("user", "k", entryOf("cached-secret"));
      expect(err).toMatchObject({
        message: `Redis failed: ${reason}`,
        code: "store_failed",
        tier: "upstash-redis",
        key: "k",
      });
      expect(printed(err)).not.toMatch(/cached-secret|-token/);
    }

    it("a wrong token", () => expectFailure(storeOf({ token: "wrong-token" }), "WRONGPASS"));

    it("a token that fetch quotes as a bad header", () =>
      expectFailure(storeOf({ token: "bad-token\0", retry: false }), "TypeError"));

    it("a refused connection", async () => {
      const stopped = await startUpstash({ redis: upstash.redis });
      await stopped.stop();
      await expectFailure(storeOf({ retry: false }, stopped), "ECONNREFUSED");
    });

    it("a full database", async () => {
      const redis = await startRedis({ args: ["--maxmemory", "1"] });
      onTestFinished(redis.stop);
      await expectFailure(storeOf({}, await anotherStandIn({ redis })), "OOM");
    });

    it.each([
      [400, '{"error":"ERR max requests limit exceeded. Limit: 1"}', "ERR max requests limit exceeded"],
      [400, '{"error":"ERR DB capacity quota exceeded"}', "ERR DB capacity quota exceeded"],
      [401, '{"error":"Unauthorized: my-token"}', "Unauthorized"],
      [502, "<html>cached-secret</html>", "UpstashJSONParseError"],
      [200, "[]", "ABORTED"],
    ])("a reply of %i %s", async (status, body, reason) => {
      const fetch = vi.spyOn(globalThis, "fetch").mockResolvedValue(new Response(body, { status }));
      onTestFinished(() => fetch.mockRestore());
      await expectFailure(storeOf(), reason);
    });
  });

  it("survives a database that is killed and restarted under load", async () => {
    const standIn = await anotherStandIn({});
    await expectToSurviveRestart(storeOf({}, standIn), standIn.redis);
  });
});
