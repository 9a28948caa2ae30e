import { RedisStore } from "cairn-cache/stores";
import { Cluster } from "ioredis";
import { createCluster } from "redis";
import { afterEach, beforeEach, describe, expect, it, onTestFinished, vi } from "vitest";
import { hasRedis, type RedisCluster, type RedisServer, startRedisCluster } from "../support/redis.ts";
import { entryOf } from "../support/redis-suite.ts";

const MOVED = "Redis failed: Slots moved during the scan";

describe.skipIf(!hasRedis())("on a Redis Cluster that is being resharded", () => {
  let cluster: RedisCluster;
  // One each, so that no gossip about an earlier move is under way.
  beforeEach(async () => {
    cluster = await startRedisCluster();
  });
  afterEach(() => cluster.stop());

  /** Stores one key, and gives the steps that move its slot to another master. */
  async function plant(store: RedisStore, key: string) {
    expect(await store.set("user", key, entryOf(key))).toEqual({ val: undefined });
    const name = `user::${key}`;
    const held = await Promise.all(cluster.nodes.map((node) => node.call("KEYS", name)));
    const from = cluster.nodes[held.findIndex((names) => `${names}`)] as RedisServer;
    const slot = (await from.call("CLUSTER", "KEYSLOT", name)) as number;
    const idOf = async (node: RedisServer) => `${await node.call("CLUSTER", "MYID")}`;
    return {
      from,
      async begin(to: RedisServer) {
        await to.call("CLUSTER", "SETSLOT", slot, "IMPORTING", await idOf(from));
        await from.call("CLUSTER", "SETSLOT", slot, "MIGRATING", await idOf(to));
      },
      async finish(to: RedisServer) {
        await from.call("MIGRATE", to.host, to.port, name, 0, 30_000);
        for (const node of new Set([to, from, ...cluster.nodes]))
          await node.call("CLUSTER", "SETSLOT", slot, "NODE", await idOf(to));
      },
    };
  }

  it("fails a clear if an entry moves to a master that it has scanned already", async () => {
    const seeds = cluster.nodes.map(({ host, port }) => ({ host, port }));
    const redis = new Cluster(seeds, { slotsRefreshTimeout: 30_000 });
    onTestFinished(() => redis.disconnect());
    const store = new RedisStore({ redis });
    const move = await plant(store, "revoked");

    // The master that holds the entry is scanned last, and has lost it by then.
    const isSource = ({ options }: { options: { port?: number } }) => options.port === move.from.port;
    const masters = redis.nodes("master").sort((a, b) => +isSource(a) - +isSource(b));
    const nodes = redis.nodes.bind(redis);
    vi.spyOn(redis, "nodes").mockImplementation((role) => (role === "master" ? masters : nodes(role)));
    const source = masters.at(-1) as (typeof masters)[number];
    const to = cluster.nodes.find((node) => node !== move.from) as RedisServer;
    const call = source.call.bind(source) as (...command: unknown[]) => Promise<unknown>;
    const spy = vi.spyOn(source, "call").mockImplementation(async (...command) => {
      if (command[0] === "scan") {
        spy.mockRestore();
        await move.begin(to);
        await move.finish(to);
      }
      return call(...command);
    });

    const racing = new RedisStore({ redis });
    const { err } = await racing.clear("user");
    expect((await store.get("user", "revoked")).val).toBeDefined();
    expect(err?.message).toBe(MOVED);
    expect(await racing.clear("user")).toEqual({ val: undefined });
    expect(await store.get("user", "revoked")).toEqual({ val: undefined });
  });

  it("fails a listing and a clear while a slot is on its way, and not once it has arrived", async () => {
    const redis = createCluster({ rootNodes: cluster.nodes.map(({ url }) => ({ url })), RESP: 3 });
    await redis.connect();
    onTestFinished(() => redis.destroy());
    const store = new RedisStore({ redis });
    const move = await plant(store, "moving");
    const to = cluster.nodes.find((node) => node !== move.from) as RedisServer;

    await move.begin(to);
    await expect(async () => {
      for await (const { key } of store.list("user")) expect(key).toBeTypeOf("string");
    }).rejects.toThrow(MOVED);
    expect((await store.clear("user")).err?.message).toBe(MOVED);
    await move.finish(to);
    expect(await store.clear("user")).toEqual({ val: undefined });
  });
});
