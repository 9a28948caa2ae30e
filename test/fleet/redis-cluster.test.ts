import { Cluster } from "ioredis";
import { createCluster } from "redis";
import { afterAll, beforeAll, describe, expect, it } from "vitest";
import { redisBackend } from "../../src/fleet/redis/redis-coordinator.ts";
import { keysOf } from "../../src/fleet/redis/script.ts";
import type { RedisClient } from "../../stores/redis/socket-client.ts";
import { redisSubject } from "../support/fleet-redis.ts";
import { hasRedis, type RedisCluster, type RedisServer, startRedisCluster } from "../support/redis.ts";
import { describeCoordinator } from "./suite.ts";
import { History, numbered } from "./suite-history.ts";

const keyPrefix = "app:";
const ignore = () => {};

describe.skipIf(!hasRedis())("RedisCoordinator on a Redis Cluster", () => {
  let cluster: RedisCluster;
  let io: Cluster;
  const nodeRedis = () => createCluster({ rootNodes: cluster.nodes.map(({ url }) => ({ url })), keyPrefix });
  let node: ReturnType<typeof nodeRedis>;

  beforeAll(async () => {
    cluster = await startRedisCluster();
    const seeds = cluster.nodes.map(({ host, port }) => ({ host, port }));
    io = new Cluster(seeds, { keyPrefix, slotsRefreshTimeout: 30_000 }).on("error", ignore);
    node = nodeRedis().on("error", ignore);
    await Promise.all([node.connect(), io.ping()]);
  });
  afterAll(() => {
    io.disconnect();
    node.destroy();
    return cluster.stop();
  });

  const servers = () => cluster.nodes;
  const keysByNode = (pattern: string) =>
    Promise.all(servers().map(async (server) => ((await server.call("KEYS", pattern)) as string[]).length));

  describeCoordinator(
    "by ioredis with a keyPrefix",
    redisSubject(() => io, servers),
  );

  describe.each<[string, () => RedisClient]>([
    ["ioredis", () => io],
    ["node-redis", () => node],
  ])("by %s", (name, redis) => {
    it("spreads histories over the nodes", async () => {
      for (const history of numbered(30, `spread.${name}`))
        await new History(redisBackend(redis()), history).send();
      const counts = await keysByNode(`${keyPrefix}cairn1.{spread.${name}*`);
      expect(counts.reduce((sum, count) => sum + count)).toBe(4 * 30);
      expect(counts).not.toContain(0);
    });

    it("works while a history's slot moves, and starts anew on the next node", async () => {
      const history = new History(redisBackend(redis()), `moving.${name}`);
      const { epoch } = await history.send({ record: ["ka"] });
      const keys = keysOf(history.name).map((key) => keyPrefix + key);
      const owner = (await keysByNode(keys[0] as string)).indexOf(1);
      const [from, to] = [owner, (owner + 1) % 3].map((at) => servers()[at]) as [RedisServer, RedisServer];
      const slot = `${await from.call("CLUSTER", "KEYSLOT", keys[0] as string)}`;
      const idOf = async (server: RedisServer) => `${await server.call("CLUSTER", "MYID")}`;
      const move = (some: string[]) => from.call("MIGRATE", to.host, to.port, "", 0, 30_000, "KEYS", ...some);

      await to.call("CLUSTER", "SETSLOT", slot, "IMPORTING", await idOf(from));
      await from.call("CLUSTER", "SETSLOT", slot, "MIGRATING", await idOf(to));
      expect(await history.send({ record: ["kb"] })).toMatchObject({ epoch, seq: 2 });
      await move(keys.slice(0, 2));
      // While half of it is on each node, neither may answer.
      await expect(history.send()).rejects.toThrow(/^Redis failed: (TRYAGAIN|Too many Cluster redirections)/);
      await move((await from.call("CLUSTER", "GETKEYSINSLOT", slot, 1000)) as string[]);
      expect((await history.send({ record: ["kc"] })).epoch).not.toBe(epoch);

      for (const server of new Set([to, from, ...servers()])) {
        await server.call("CLUSTER", "SETSLOT", slot, "NODE", await idOf(to));
      }
      expect((await history.from(0)).delta?.join(" ")).toBe("kc,1");
    });
  });
});
