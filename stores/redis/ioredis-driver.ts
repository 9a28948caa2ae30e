import type { Driver, Run } from "./driver.ts";

type Argument = string | string[];

/** What is used of a `Redis` or `Cluster` from ioredis. */
interface IoRedis {
  /** Flattens one level of lists. */
  call(command: string, ...args: Argument[]): Promise<unknown>;
  ping(): Promise<unknown>;
  pipeline(): { call(command: string, ...args: Argument[]): { exec(): Promise<[[Error | null, unknown]]> } };
  options?: { keyPrefix?: unknown; enableAutoPipelining?: boolean };
  nodes?(role: "master"): IoRedis[];
  refreshSlotsCache(done: (error?: unknown) => void): void;
}

/** The commands whose first argument is a key, of those that the stores send. */
const KEY_FIRST = ["mget", "set", "del"];

const runOn =
  (redis: IoRedis): Run =>
  async ([upperCaseName, ...args]) => {
    // Before 5.9, ioredis finds the keys only of a command whose name is in lower case. Any other
    // command goes out without `keyPrefix`, and on a cluster to a random node.
    const name = upperCaseName.toLowerCase();
    if (!redis.options?.enableAutoPipelining) return redis.call(name, ...args);

    // Auto-pipelining loses the name given to `call` in early versions, so the command's own method is used.
    if (KEY_FIRST.includes(name)) return Reflect.get(redis, name).apply(redis, args);
    // On a cluster it also groups commands by their first argument, and refuses a group whose keys are on
    // different nodes. A script's first argument is no key, so it gets a pipeline to itself.
    const [[error, reply]] = await redis
      .pipeline()
      .call(name, ...args)
      .exec();
    if (error) throw error;
    return reply;
  };

async function mastersOf(cluster: Required<IoRedis>): Promise<Run[]> {
  // ioredis knows no master before it connects, and forgets one whose connection ends.
  await cluster.ping();
  await new Promise<void>((resolve, reject) =>
    cluster.refreshSlotsCache((error) => (error ? reject(error) : resolve())),
  );
  return cluster.nodes("master").map(runOn);
}

/** Drives a `Redis` or `Cluster` of ioredis 5 or later. */
export function ioRedisDriver(redis: IoRedis): Driver {
  return {
    run: runOn(redis),
    keyPrefix: redis.options?.keyPrefix,
    masters: redis.nodes && (() => mastersOf(redis as Required<IoRedis>)),
  };
}
