import { Redis, type RedisConfigNodejs } from "@upstash/redis";
import { createCache, MemoryStore, Namespace, unwrap } from "cairn-cache";
import { UpstashCoordinator } from "cairn-cache/fleet";
import { Redis as IoRedis } from "ioredis";
import { afterAll, beforeAll, describe, expect, it, onTestFinished, vi } from "vitest";
import { redisBackend } from "../../src/fleet/redis/redis-coordinator.ts";
import { upstashBackend } from "../../src/fleet/redis/upstash-coordinator.ts";
import { backendOf } from "../support/fleet-redis.ts";
import { withKeyLocking } from "../support/fleet-upstash.ts";
import { hasRedis } from "../support/redis.ts";
import { printed } from "../support/redis-suite.ts";
import { startUpstash, type UpstashStandIn } from "../support/upstash.ts";
import { describeCoordinator } from "./suite.ts";
import { History, ODD_TEXTS, unique } from "./suite-history.ts";

type Options = Partial<RedisConfigNodejs>;

describe("UpstashCoordinator's options", () => {
  it.each([
    ["no options", undefined],
    ["no client", {}],
    ["the client's settings", { redis: { url: "http://127.0.0.1:1", token: "t" } }],
    ["a client of ioredis", { redis: new IoRedis({ host: "127.0.0.1", port: 1, lazyConnect: true }) }],
  ])("refuse %s", (_, config) => {
    expect(() => new UpstashCoordinator(config as never)).toThrow(
      new TypeError("cairn-cache: redis must be a client from @upstash/redis"),
    );
  });
});

describe.skipIf(!hasRedis())("UpstashCoordinator on a stand-in for Upstash", () => {
  let upstash: UpstashStandIn;
  beforeAll(async () => {
    upstash = await startUpstash();
  });
  afterAll(() => upstash.stop());

  const clientOf = (options: Options = {}, { url, token } = upstash) => new Redis({ url, token, ...options });
  const userOn = (redis: Redis, persistentMap = new Map(), errors: unknown[] = []) =>
    createCache({
      user: new Namespace<string>({
        stores: [new MemoryStore({ persistentMap })],
        coordinator: new UpstashCoordinator({ redis, maxLag: "10m" }),
        storeTimeout: "30s",
        onError: (err) => errors.push(err),
      }),
    }).user;

  describeCoordinator("with key locking", {
    client: (onTrip) => withKeyLocking(clientOf(), onTrip),
    backend: upstashBackend,
    coordinator: (redis, options) => new UpstashCoordinator({ redis, ...options }),
    ...backendOf(() => [upstash.redis]),
  });

  it.each<[string, Options]>([
    ["the default options", {}],
    ["base64 replies", { responseEncoding: "base64" }],
    ["no encoding", { responseEncoding: false }],
    ["neither parsing nor auto-pipelining", { automaticDeserialization: false, enableAutoPipelining: false }],
    ["no retries and no read-your-writes", { retry: false, readYourWrites: false }],
  ])("shares a history with RedisCoordinator, text for text, with %s", async (_, options) => {
    const io = new IoRedis(upstash.redis.url);
    onTestFinished(() => io.disconnect());
    const ours = new History(upstashBackend(clientOf(options)));
    const theirs = new History(redisBackend(io), ours.name);
    const { epoch } = await theirs.send();
    await ours.send({ record: ODD_TEXTS });
    const reply = await ours.from(0, { lookup: ODD_TEXTS });
    expect(reply.found.map(([name]) => name)).toEqual(ODD_TEXTS.toSorted());
    expect(await theirs.send({ epoch, lookup: ODD_TEXTS })).toEqual(reply);
  });

  it("finds out once that a real Redis refuses key locking, though clients are built per request", async () => {
    const own = await startUpstash({ redis: upstash.redis });
    onTestFinished(own.stop);
    await upstash.redis.call("SCRIPT", "FLUSH");
    const name = unique();
    const requests = [];
    for (const seq of [1, 2, 3]) {
      own.requests = 0;
      const history = new History(upstashBackend(clientOf({}, own)), name);
      expect((await history.send({ record: ["ka"] })).seq).toBe(seq);
      requests.push(own.requests);
    }
    expect(requests).toEqual([4, 1, 1]);
  });

  it("keeps to key locking after an error that had another cause", async () => {
    const redis = withKeyLocking(clientOf());
    let isFailing = true;
    redis.use(async (request, next) => (isFailing ? ([{ error: "ERR try later" }] as never) : next(request)));
    const history = new History(upstashBackend(redis));
    await expect(history.send()).rejects.toThrow("Redis failed: ERR");
    isFailing = false;
    expect((await history.send({ record: ["ka"] })).seq).toBe(1);
  });

  it("does not send again what a quota refused", async () => {
    const redis = clientOf();
    let trips = 0;
    redis.use(async () => {
      trips++;
      return [{ error: "ERR max requests limit exceeded. Limit: 1" }] as never;
    });
    expect((await userOn(redis).clear()).err?.message).toBe("Redis failed: ERR max requests limit exceeded");
    expect(trips).toBe(1);
  });

  it("serves hits without a request when client and coordinator are built per request", async () => {
    const map = new Map();
    unwrap(await userOn(clientOf(), map).set("k", "value"));
    upstash.requests = 0;
    for (let request = 0; request < 5; request++) {
      expect(await userOn(clientOf(), map).get("k")).toEqual({ val: "value" });
    }
    expect(upstash.requests).toBe(0);
  });

  it.each<[string, Options, RegExp]>([
    ["a refused token", { token: "wrong-stand-in-token" }, /WRONGPASS/],
    ["a token that is no header", { token: "stand-in-token\nmore", retry: false }, /TypeError/],
    ["an aborted signal", { signal: AbortSignal.abort("OK") }, /ABORTED/],
  ])("reports %s without the token or the key", async (_, options, reason) => {
    // The client itself warns of an odd token.
    const warn = vi.spyOn(console, "warn").mockImplementation(() => {});
    onTestFinished(() => warn.mockRestore());
    const errors: unknown[] = [];
    const user = userOn(clientOf(options), new Map(), errors);
    const { err } = await user.invalidate({ tags: ["private-tag"] });
    expect(err).toMatchObject({
      code: "coordinator_failed",
      tier: "upstash",
      message: expect.stringMatching(reason),
    });
    expect(await user.swr("private-key", () => "origin")).toEqual({ val: "origin" });
    expect(printed([err, errors])).not.toMatch(/stand-in-token|private/);
  });
});
