import { RedisCoordinator } from "cairn-cache/fleet";
import { RedisStore } from "cairn-cache/stores";
import { Cluster, Redis } from "ioredis";
import { expect, it, onTestFinished } from "vitest";
import { running, served } from "../cli/application.ts";
import { inProcess } from "../cli/in-process.ts";
import { startRedis, startRedisCluster } from "../support/redis.ts";

async function oneServer() {
  const { url, stop } = await startRedis();
  return { url, stop, connect: (keyPrefix: string) => new Redis(url, { keyPrefix }) };
}

async function cluster() {
  const { nodes, stop } = await startRedisCluster();
  const seeds = nodes.map(({ host, port }) => ({ host, port }));
  const connect = (keyPrefix: string) => new Cluster(seeds, { keyPrefix, slotsRefreshTimeout: 30_000 });
  return { url: nodes[0].url, stop, connect };
}

it.each([
  ["one server", oneServer],
  ["a cluster", cluster],
])("the command invalidates only the tenant of --key-prefix on %s", async (_, start) => {
  const { url, stop, connect } = await start();
  onTestFinished(stop);
  const [a, b] = ["a:", "b:"].map((keyPrefix) => {
    const redis = connect(keyPrefix);
    onTestFinished(() => redis.disconnect());
    const coordinator = new RedisCoordinator({ redis, maxLag: 0 });
    return running("user", new RedisStore({ redis }), { coordinator });
  });
  for (const tenant of [a, b]) for (const key of ["1", "2"]) await tenant.set(key, key);

  const cli = inProcess({ CAIRN_CACHE_URL: url });
  expect(await cli("invalidate user 1 --yes --key-prefix a:")).toMatchObject({ code: 0, stderr: "" });
  expect(await served(a, ["1", "2"])).toEqual(["2"]);
  expect(await served(b, ["1", "2"])).toEqual(["1", "2"]);
});
