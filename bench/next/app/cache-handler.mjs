// One build serves every contender. Each is set up as its README's first example has it.
const { HANDLER = "cairn", MAX_LAG = "1s", REDIS_URL } = process.env;

const handlers = {
  async cairn() {
    const { RedisCoordinator } = await import("cairn-cache/fleet");
    const { createNextCacheHandler } = await import("cairn-cache/next");
    const { MemoryStore, RedisStore } = await import("cairn-cache/stores");
    const { Redis } = await import("ioredis");
    const redis = new Redis(REDIS_URL, { lazyConnect: true });
    return createNextCacheHandler({
      stores: [new MemoryStore(), new RedisStore({ redis })],
      coordinator: new RedisCoordinator({ redis, maxLag: MAX_LAG }),
    });
  },
  async forte() {
    const { CacheHandler } = await import("@fortedigital/nextjs-cache-handler");
    const { default: createRedisHandler } = await import("@fortedigital/nextjs-cache-handler/redis-strings");
    const { createClient } = await import("@redis/client");
    const client = await createClient({ url: REDIS_URL }).connect();
    CacheHandler.onCreation(() => ({ handlers: [createRedisHandler({ client })] }));
    return CacheHandler;
  },
  trieb: async () => (await import("@trieb.work/nextjs-turbo-redis-cache")).default,
};

export default await handlers[HANDLER]();
