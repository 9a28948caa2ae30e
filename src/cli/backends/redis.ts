import { unescape as percentDecoded } from "node:querystring";
import { RedisStore } from "../../../stores/redis/redis-store.ts";
import { socketAdapter } from "../../../stores/redis/socket-client.ts";
import { withTimeout } from "../../contract/timeouts.ts";
import { redisBackend } from "../../fleet/redis/redis-coordinator.ts";
import type { Address } from "../address.ts";
import type { Setup } from "../setup.ts";
import { type Backend, peer } from "./backend.ts";
import { redisHistories } from "./redis-histories.ts";

interface Client {
  on(event: "error", listener: (error: unknown) => void): unknown;
  connect(): Promise<unknown>;
  call(command: string, ...args: string[]): Promise<unknown>;
}

/** ioredis rejects with "Connection is closed", and tells the reason in an event. */
async function connect(client: Client, timeout: number): Promise<void> {
  let reason: unknown;
  client.on("error", (error) => {
    reason ??= (error as { lastNodeError?: unknown }).lastNodeError ?? error;
  });
  try {
    const answer = client.connect().then(() => client.call("PING"));
    if (!(await withTimeout(answer, timeout, () => undefined))) throw new Error("timeout");
  } catch (thrown) {
    throw reason ?? thrown;
  }
}

/** A Redis, or the whole cluster if the server is a node of one. Nothing is retried. */
export async function openRedis({ url, token }: Address, { keyPrefix, timeout }: Setup): Promise<Backend> {
  const ioredis = await peer("ioredis", import("ioredis"));
  // The module itself is the `Redis` class in every version; the named export came later.
  const Redis = ioredis.default as unknown as typeof ioredis.Redis;
  const { protocol, hostname, port, username, password, pathname } = new URL(url);
  const seed = { host: hostname.replace(/^\[|]$/g, ""), port: Number(port || 6379) };
  const options = {
    username: percentDecoded(username) || undefined,
    password: percentDecoded(password) || token,
    // A proxy in front of many databases picks one by the name, which must not be an IP address.
    tls: protocol === "rediss:" ? { servername: /^[\d.]+$|:/.test(seed.host) ? "" : seed.host } : undefined,
    family: 0,
    connectTimeout: timeout,
    commandTimeout: timeout,
    enableReadyCheck: false,
  };

  const single = new Redis({ ...seed, ...options, keyPrefix, lazyConnect: true, retryStrategy: null });
  await connect(single, timeout);
  // By hand, because ioredis goes on in database 0 if its own SELECT fails.
  if (Number(pathname.slice(1))) await single.select(pathname.slice(1));
  const isCluster = await single.call("INFO", "cluster").then(
    (info) => /cluster_enabled:1/.test(`${info}`),
    // Not every user may call INFO.
    () => single.call("CLUSTER", "SLOTS").then(Boolean, () => false),
  );

  const redis = isCluster
    ? new Redis.Cluster([seed], {
        redisOptions: options,
        keyPrefix,
        lazyConnect: true,
        clusterRetryStrategy: () => null,
        slotsRefreshTimeout: timeout,
        // A certificate names the host, not its address.
        dnsLookup: (host, done) => done(null, host),
      })
    : single;
  if (isCluster) {
    single.disconnect();
    await connect(redis, timeout);
  }
  return {
    store: new RedisStore({ redis }),
    ...redisHistories(socketAdapter(redis).send, redisBackend(redis)),
    close: () => redis.disconnect(),
  };
}
