import KeyvRedis from "@keyv/redis";
import { KeyvStore } from "cairn-cache/stores";
import { Keyv } from "keyv";
import { afterAll, beforeAll, describe, expect, it } from "vitest";
import { digest } from "../../stores/base/bytes.ts";
import { isOlderThan } from "../support/client-versions.ts";
import { describeStore } from "../support/conformance.ts";
import { fixtureEntry, lasting, v1Items, valuesIn } from "../support/entries.ts";
import { hasRedis, type RedisServer, startRedis } from "../support/redis.ts";

const keyOf = async (namespace: string, key: string) => `cairn1-${await digest(`${namespace}::${key}`)}`;

describe.skipIf(!hasRedis())("on @keyv/redis", () => {
  let server: RedisServer;
  let keyv: Keyv;
  const opened: Keyv[] = [];

  function open(url: string, options: { namespace?: string; ttl?: number } = {}) {
    // Before version 4, the adapter is built on ioredis.
    const adapter = isOlderThan("@keyv/redis", "4.0.0")
      ? new KeyvRedis(url, { maxRetriesPerRequest: 0, enableReadyCheck: false })
      : new KeyvRedis({ url, socket: { reconnectStrategy: false } });
    const instance = new Keyv({ store: adapter, ...options });
    opened.push(instance);
    return instance;
  }

  /** Older versions put a namespace of their own before each key. */
  const redisKeyOf = async (namespace: string, key: string) =>
    `${await server.call("KEYS", `*${await keyOf(namespace, key)}`)}`;

  /** Every command is refused, and both the adapter and Keyv answer as if the key were absent. */
  function denied() {
    const instance = open(`redis://denied:password@${server.host}:${server.port}`);
    instance.on("error", () => {});
    return instance;
  }

  beforeAll(async () => {
    server = await startRedis();
    await server.call("ACL", "SETUSER", "denied", "on", ">password", "+@connection", "+@transaction");
    keyv = open(server.url);
  });
  afterAll(async () => {
    // Keyv 4.0 cannot disconnect its adapter.
    await Promise.all(
      opened.map((each) => (each.disconnect ? each.disconnect() : each.opts.store.redis.disconnect())),
    );
    await server.stop();
  });

  describeStore("KeyvStore", {
    create: () => new KeyvStore({ keyv }),
    capabilities: [
      "identity",
      "getMany",
      "setMany",
      ...(isOlderThan("keyv", "4.2.0") ? [] : ["clear", "list"]),
    ],
    async damage(namespace, key, spoil) {
      const name = await redisKeyOf(namespace, key);
      await server.call("SET", name, spoil((await server.call("GET", name)) as string));
    },
    broken: () => new KeyvStore({ keyv: denied() }),
  });

  it("reports a removal that Keyv itself passes off as an absent key", async () => {
    const instance = denied();
    expect(await instance.delete("key")).toBe(false);
    const { err } = await new KeyvStore({ keyv: instance }).remove("user", "key");
    expect(err).toMatchObject({ code: "store_failed", tier: "keyv", key: "key" });
  });

  it("reports a dead server, and works again once it is back", async () => {
    const own = await startRedis();
    try {
      const instance = open(own.url).on("error", () => {}) as Keyv;
      const store = new KeyvStore({ keyv: instance });
      expect((await store.set("user", "1", lasting(1))).err).toBeUndefined();
      await own.kill();
      expect((await store.get("user", "1")).err?.code).toBe("store_failed");
      expect((await store.remove("user", "1")).err?.code).toBe("store_failed");
      await own.restart();
      await store.set("user", "1", lasting(2));
      expect(await valuesIn(store, "user", ["1"])).toEqual([2]);
    } finally {
      await own.stop();
    }
  });

  it("gives the backend the entry's own life, not the instance's default", async () => {
    const store = new KeyvStore({ keyv: open(server.url, { ttl: 5000 }) });
    const month = 30 * 86_400_000;
    await store.setMany("ttl", [
      ["month", lasting(1, month + 0.5)],
      ["endless", lasting(1, Infinity)],
    ]);
    const left = (await server.call("PTTL", await redisKeyOf("ttl", "month"))) as number;
    expect(Math.abs(left - month)).toBeLessThan(60_000);
    expect(await server.call("PTTL", await redisKeyOf("ttl", "endless"))).toBe(-1);
  });

  it("clears neither the owner's own keys nor another Keyv namespace", async () => {
    const [mine, theirs] = [open(server.url, { namespace: "a" }), open(server.url, { namespace: "b" })];
    for (const instance of [mine, theirs])
      await new KeyvStore({ keyv: instance }).set("user", "1", lasting(1));
    await mine.set("user::1", { the: "owner's" });

    expect(await new KeyvStore({ keyv: mine }).clear("user")).toEqual({ val: undefined });
    // Keyv 5 and its adapter each add the namespace.
    const owners = isOlderThan("keyv", "6.0.0") ? "a::a:user::1" : "a::user::1";
    expect(await server.call("KEYS", "a::*")).toEqual([owners]);
    expect(await valuesIn(new KeyvStore({ keyv: theirs }), "user", ["1"])).toEqual([1]);
  });

  it("reads what version 1 stored", async () => {
    for (const [key, item] of v1Items("keyv")) await keyv.set(key, item);
    expect(await new KeyvStore({ keyv }).get("user", "1")).toEqual({ val: fixtureEntry });
  });

  it("refuses the adapter in place of Keyv", () => {
    expect(() => new KeyvStore({ keyv: (keyv.store ?? keyv.opts.store) as never })).toThrow(
      "keyv must be a Keyv instance",
    );
  });
});

/** A stand-in for memcached: its rule for keys, and no way to list them. */
function memcachedLike() {
  const held = new Map<string, unknown>();
  const checked = (key: string) => {
    if (!/^[!-~]{1,250}$/.test(key)) throw new Error("CLIENT_ERROR bad command line format");
    return key;
  };
  return {
    get: async (key: string) => held.get(checked(key)),
    set: async (key: string, value: unknown) => !!held.set(checked(key), value),
    delete: async (key: string) => held.delete(checked(key)),
    clear: async () => held.clear(),
  };
}

const sanitizing = new Keyv({ store: memcachedLike(), namespace: "app", sanitize: { keys: true } });
describeStore("KeyvStore on a stand-in for memcached, with sanitized keys", {
  create: () => new KeyvStore({ keyv: sanitizing }),
  capabilities: ["identity", "getMany", "setMany"],
});

it("reports a write that the adapter refuses without an error", async () => {
  const keyv = new Keyv({ store: { ...memcachedLike(), set: async () => false } });
  const { err } = await new KeyvStore({ keyv }).set("user", "1", lasting(1));
  expect(err?.message).toBe("The Keyv adapter refused a write");
});

it("reports a clear through an iterator that yields nothing", async () => {
  const keyv = new Keyv({ store: { ...memcachedLike(), async *iterator() {} } });
  expect((await new KeyvStore({ keyv }).clear("user")).err?.code).toBe("unsupported");
});

it("lists and clears Keyv's default map", async () => {
  const store = new KeyvStore({ keyv: new Keyv() });
  await store.set("user", "1", lasting(1));
  expect(await store.clear("user")).toEqual({ val: undefined });
  expect(await valuesIn(store, "user", ["1"])).toEqual([undefined]);
});

it("has one listener on Keyv however many calls are under way, and none afterwards", async () => {
  const counts: number[] = [];
  const get = async () => {
    counts.push(keyv.listeners("error").length - before);
    await new Promise((resolve) => setImmediate(resolve));
  };
  const keyv: Keyv = new Keyv({ store: { ...memcachedLike(), get } });
  const before = keyv.listeners("error").length;
  await Promise.all(Array.from({ length: 30 }, () => new KeyvStore({ keyv }).get("user", "1")));
  expect(counts).toEqual(Array(30).fill(1));
  expect(keyv.listeners("error").length).toBe(before);
});

it("refuses a Keyv 5 that was told to emit no errors", () => {
  const keyv = (emitErrors: boolean) => Object.assign(new Keyv(), { opts: { emitErrors } });
  expect(() => new KeyvStore({ keyv: keyv(false) })).toThrow(/emitErrors of keyv must be true/);
  expect(new KeyvStore({ keyv: keyv(true) }).name).toBe("keyv");
});

it("gives a backend at most 1 MB of entries at a time", async () => {
  const backend = memcachedLike();
  let bytesUnderWay = 0;
  async function set(key: string, value: string) {
    bytesUnderWay += value.length;
    await new Promise(setImmediate);
    if (bytesUnderWay > 1_000_000) throw new Error("The request is too large");
    await new Promise(setImmediate);
    bytesUnderWay -= value.length;
    return backend.set(key, value);
  }
  const keyv = new Keyv({ store: { ...backend, set } });
  keyv.setMany &&= (items) => Promise.all(items.map(({ key, value }) => keyv.set(key, value)));
  const pairs = ["a", "b", "c", "d", "e"].map((key) => [key, lasting(key.repeat(300_000))]);
  expect(await new KeyvStore({ keyv }).setMany("user", pairs)).toEqual({ val: undefined });
});

it.each([undefined, {}, { keyv: new Map() }])("refuses the options %o", (config) => {
  expect(() => new KeyvStore(config as never)).toThrow(TypeError);
});
