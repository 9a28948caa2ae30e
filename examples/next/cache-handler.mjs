import { RedisCoordinator } from "cairn-cache/fleet";
import { createNextCacheHandler } from "cairn-cache/next";
import { MemoryStore, RedisStore } from "cairn-cache/stores";
import { Redis } from "ioredis";

// With `lazyConnect`, `next build` opens no connection.
const redis = new Redis(process.env.REDIS_URL, { lazyConnect: true });

export default createNextCacheHandler({
  stores: [new MemoryStore(), new RedisStore({ redis })],
  // With a `maxLag` of 0, a user sees their own change whichever server answers next.
  coordinator: new RedisCoordinator({ redis, maxLag: 0 }),
});
