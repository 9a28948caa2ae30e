import { RedisCoordinator } from "cairn-cache/fleet";
import { createNextCacheHandler } from "cairn-cache/next";
import { MemoryStore, RedisStore } from "cairn-cache/stores";
import { Redis } from "ioredis";

const redis = new Redis(process.env.REDIS_URL, { lazyConnect: true });
redis.on("error", () => {});

export const options = {
  stores: [new MemoryStore(), new RedisStore({ redis })],
  // The tests choose the timeouts, so that none of them depends on the speed of the machine.
  coordinator: new RedisCoordinator({ redis, maxLag: 0, lease: "1m" }),
  loadTimeout: process.env.LOAD_TIMEOUT,
  storeTimeout: process.env.STORE_TIMEOUT,
  onError: (err) => console.log(`cache error ${err.code}`),
  onEvent: (event) => console.log(`cache ${event.type} ${event.selector?.tags ?? event.keys ?? event.key}`),
};

export default createNextCacheHandler(options);
