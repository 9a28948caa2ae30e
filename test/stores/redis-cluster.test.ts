import { RedisStore, type RedisStoreConfig } from "cairn-cache/stores";
import { Cluster, type ClusterOptions, Redis } from "ioredis";
import { createClient, createCluster } from "redis";
import { afterAll, beforeAll, describe, expect, it, onTestFinished, vi } from "vitest";
import { socketAdapter } from "../../stores/redis/socket-client.ts";
import { isOlderThan } from "../support/client-versions.ts";
import {
  hasRedis,
  type RedisCluster,
  type RedisServer,
  startRedis,
  startRedisCluster,
} from "../support/redis.ts";
import { describeRedisStore, entryOf, expectToSurviveRestart, numberedKeys } from "../support/redis-suite.ts";

const keyPrefix = "app[1]*:";
const ignore = () => {};
/** A user who may connect, but neither read nor write. */
const BARRED = { username: "barred", password: "password" };

type Opened = { redis: RedisStoreConfig["redis"]; close(): void };

describe.skipIf(!hasRedis())("on a Redis Cluster", () => {
  let cluster: RedisCluster;
  let admin: Cluster;

  const ioredis = (options: ClusterOptions = {}) => {
    const seeds = cluster.nodes.slice(0, 1).map(({ host, port }) => ({ host, port }));
    const redis = new Cluster(seeds, { slotsRefreshTimeout: 30_000, ...options }).on("error", ignore);
    return { redis, close: () => redis.disconnect() };
  };
  const nodeRedis = async (options = {}) => {
    const redis = createCluster({ rootNodes: cluster.nodes.map(({ url }) => ({ url })), ...options });
    await redis.on("error", ignore).connect();
    return { redis, close: () => redis.destroy() };
  };
  const storeOn = ({ redis, close }: Opened) => {
    onTestFinished(close);
    return new RedisStore({ redis });
  };
  const fill = (store: RedisStore, namespace: string) =>
    store.setMany(
      namespace,
      numberedKeys(30).map((key) => [key, entryOf(key)]),
    );
  const keysByNode = (pattern: string) =>
    Promise.all(cluster.nodes.map(async (node) => ((await node.call("KEYS", pattern)) as string[]).length));

  beforeAll(async () => {
    cluster = await startRedisCluster();
    admin = ioredis().redis;
    const rules = ["on", `>${BARRED.password}`, "+@all", "-@read", "-@write"];
    for (const node of cluster.nodes) await node.call("ACL", "SETUSER", BARRED.username, ...rules);
  });
  afterAll(() => {
    admin.disconnect();
    return cluster.stop();
  });

  describe.each<[string, string, (login?: typeof BARRED) => Opened | Promise<Opened>]>([
    ["ioredis", "", (login) => ioredis({ redisOptions: { ...login } })],
    [
      "ioredis, prefixed and auto-pipelined",
      keyPrefix,
      (login) => ioredis({ redisOptions: { keyPrefix, ...login }, enableAutoPipelining: true }),
    ],
    ["node-redis", "", (login) => nodeRedis({ defaults: login })],
    ["node-redis, prefixed", keyPrefix, (login) => nodeRedis({ keyPrefix, defaults: login })],
  ])("%s", (_, keyPrefix, open) => {
    let client: Opened;
    const create = () => new RedisStore({ redis: client.redis });
    beforeAll(async () => {
      for (const node of cluster.nodes) await node.call("FLUSHALL");
      client = await open();
    });
    afterAll(() => client.close());

    describeRedisStore("RedisStore", {
      create,
      broken: async () => storeOn(await open(BARRED)),
      call: (...command) => admin.call(...command),
      keyPrefix,
    });

    it("spreads a namespace over the nodes, and removes from all of them in one call", async () => {
      await fill(create(), "spread");
      expect(await keysByNode("*spread::*")).not.toContain(0);
      expect(await create().remove("spread", numberedKeys(30))).toEqual({ val: undefined });
      expect(await keysByNode("*spread::*")).toEqual([0, 0, 0]);
    });

    it("routes a script by its prefixed keys through the adapter", async () => {
      const { send } = socketAdapter(client.redis);
      const replies = await send([["EVAL", "return KEYS", "2", ["{a}1", "{a}2"]]]);
      expect(replies).toEqual([[`${keyPrefix}{a}1`, `${keyPrefix}{a}2`]]);
    });

    it("routes scripts that start together, each to its own node", async () => {
      const { send } = socketAdapter(client.redis);
      const keys = numberedKeys(12);
      const replies = await Promise.all(keys.map((key) => send([["EVAL", "return KEYS[1]", "1", [key]]])));
      expect(replies.flat()).toEqual(keys.map((key) => keyPrefix + key));
    });
  });

  it("tells a single-node client to connect as a cluster, rather than clear one node", async () => {
    await fill(storeOn(ioredis()), "single");
    const redis = new Redis((cluster.nodes[0] as RedisServer).url);
    const store = storeOn({ redis, close: () => redis.disconnect() });
    const keys = numberedKeys(30);
    for (const call of [store.getMany("single", keys), fill(store, "single"), store.clear("single")]) {
      expect((await call).err?.message).toMatch(/one node of a cluster. Connect with Cluster of ioredis/);
    }
  });

  it("clears every node as the first call of an ioredis client that has not connected yet", async () => {
    await fill(storeOn(ioredis()), "lazy");
    expect(await storeOn(ioredis({ lazyConnect: true })).clear("lazy")).toEqual({ val: undefined });
    expect(await keysByNode("lazy::*")).toEqual([0, 0, 0]);
  });

  it("fails a clear by a node-redis client that was never connected", async () => {
    const redis = createCluster({ rootNodes: cluster.nodes.map(({ url }) => ({ url })) });
    const reason = isOlderThan("redis", "4.6.0") ? /Cluster is not connected/ : /client is closed/;
    expect((await new RedisStore({ redis }).clear("user")).err?.message).toMatch(reason);
  });

  it("survives a node that is killed and restarted under load, and fails a clear meanwhile", async () => {
    const node = cluster.nodes[1] as RedisServer;
    const viaIoredis = storeOn(ioredis({ maxRedirections: 2, retryDelayOnClusterDown: 20 }));
    const viaNodeRedis = storeOn(await nodeRedis({ defaults: { disableOfflineQueue: true } }));
    await expectToSurviveRestart(viaIoredis, {
      kill: node.kill,
      async restart() {
        for (const store of [viaIoredis, viaNodeRedis]) {
          expect((await store.clear("user")).err).toMatchObject({ code: "store_failed" });
        }
        await node.restart();
        await cluster.ready();
      },
    });
    for (const store of [viaIoredis, viaNodeRedis]) {
      await expect.poll(() => fill(store, "after"), { timeout: 25_000 }).toEqual({ val: undefined });
      expect(await store.clear("after")).toEqual({ val: undefined });
      expect(await keysByNode("after::*")).toEqual([0, 0, 0]);
    }
  });
});

describe.skipIf(!hasRedis())("on a Redis Cluster that changes under a node-redis client", () => {
  /** A cluster of its own, and a store whose client knows the masters of this moment. */
  async function setUp() {
    const cluster = await startRedisCluster();
    onTestFinished(cluster.stop);
    const redis = createCluster({ rootNodes: cluster.nodes.map(({ url }) => ({ url })) });
    await redis.on("error", ignore).connect();
    onTestFinished(() => redis.destroy());
    return { cluster, store: new RedisStore({ redis }) };
  }

  it.each([
    ["was added", 0],
    ["took the place of another", 5461],
  ])("fails a clear that would leave out a master that %s, until a key leads there", async (_, lastSlot) => {
    const { cluster, store } = await setUp();
    expect(await store.clear("user")).toEqual({ val: undefined });
    await cluster.addMaster(0, lastSlot);
    expect((await store.clear("user")).err?.message).toBe(
      "Redis failed: The client does not know every master",
    );

    const key = "{06S}"; // in slot 0
    expect(await store.set("user", key, entryOf(key))).toEqual({ val: undefined });
    expect(await cluster.nodes.at(-1)?.call("DBSIZE")).toBe(1);
    expect(await store.clear("user")).toEqual({ val: undefined });
    expect(await cluster.nodes.at(-1)?.call("DBSIZE")).toBe(0);
  });
});

describe.skipIf(!hasRedis())("on one endpoint that serves every slot, as ElastiCache Serverless does", () => {
  let server: RedisServer;
  beforeAll(async () => {
    server = await startRedis({ args: ["--cluster-enabled", "yes"] });
    await server.call("CLUSTER", "ADDSLOTS", ...Array(16_384).keys());
    await vi.waitUntil(async () => /state:ok/.test(`${await server.call("CLUSTER", "INFO")}`), 30_000);
  });
  afterAll(() => server.stop());

  it.each<[string, () => Promise<Opened>]>([
    [
      "ioredis",
      async () => {
        const redis = new Redis(server.url);
        return { redis, close: () => redis.disconnect() };
      },
    ],
    [
      "node-redis",
      async () => {
        const redis = await createClient({ url: server.url }).connect();
        return { redis, close: () => redis.destroy() };
      },
    ],
  ])("a single-node client of %s reads, removes and clears in bulk", async (namespace, open) => {
    const { redis, close } = await open();
    onTestFinished(close);
    const store = new RedisStore({ redis });
    const keys = numberedKeys(30);
    await store.setMany(
      namespace,
      keys.map((key) => [key, entryOf(key)]),
    );
    expect((await store.getMany(namespace, keys)).val?.map((entry) => entry?.value)).toEqual(keys);
    expect(await store.remove(namespace, keys.slice(10))).toEqual({ val: undefined });
    expect(await server.call("DBSIZE")).toBe(10);
    expect(await store.clear(namespace)).toEqual({ val: undefined });
    expect(await server.call("DBSIZE")).toBe(0);
  });
});
