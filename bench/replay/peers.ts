// Each peer as its own docs set it up, with the same room and windows as cairn-cache.
import { type Cache, type CacheEntry, cachified, totalTtl } from "@epic-web/cachified";
import { createCache, DefaultStatefulContext, Namespace } from "@unkey/cache";
import { MemoryStore, UpstashRedisStore } from "@unkey/cache/stores";
import { BentoCache, bentostore } from "bentocache";
import { memoryDriver } from "bentocache/drivers/memory";
import { redisBusDriver, redisDriver } from "bentocache/drivers/redis";
import { LRUCache } from "lru-cache";
import type { Row } from "./origin.ts";
import type { Contender, IsolateCache, Surroundings } from "./replay.ts";

/** @unkey/cache walks its whole Map to evict, so it does that on one write in 20. That leaves it a little more room. */
const EVICTION_FREQUENCY = 0.05;

export const unkey: Contender = ({ room, fresh, stale, redis }) => {
  // Its only store for Redis takes an Upstash client, of which it uses these three methods.
  const upstash = {
    get: async (key: string) => JSON.parse((await redis.get(key)) ?? "null"),
    set: (key: string, entry: unknown, { pxat }: { pxat: number }) =>
      redis.set(key, JSON.stringify(entry), "PXAT", pxat),
    del: (...keys: string[]) => redis.del(...keys),
  };
  const unstableEvictOnSet = { frequency: EVICTION_FREQUENCY, maxItems: room };
  const stores = [
    new MemoryStore<string, Row>({ persistentMap: new Map(), unstableEvictOnSet }),
    new UpstashRedisStore<string, Row>({ redis: upstash as never }),
  ];
  const { row } = createCache({
    row: new Namespace<Row>(new DefaultStatefulContext(), { stores, fresh, stale }),
  });
  return { read: async (key, load) => (await row.swr(key, load)).val, remove: row.remove };
};

export const bentocache: Contender = ({ room, fresh, stale, redis: connection }) => {
  const store = bentostore()
    .useL1Layer(memoryDriver({ maxItems: room }))
    .useL2Layer(redisDriver({ connection }))
    .useBus(redisBusDriver({ connection }));
  // Its grace period counts from the load. With a `timeout` of 0, a stale entry is served while it is refreshed.
  const bento = new BentoCache({ default: "store", stores: { store }, ttl: fresh, grace: stale, timeout: 0 });
  return {
    read: (key, factory) => bento.getOrSet({ key, factory }),
    remove: (key) => bento.delete({ key }),
  };
};

/** cachified takes one cache and has no tiers, so it runs once on each kind. */
const cachifiedOn = (cache: Cache, { fresh, stale }: Surroundings): IsolateCache => ({
  read: (key, getFreshValue) => cachified({ cache, key, ttl: fresh, swr: stale - fresh, getFreshValue }),
  remove: async (key) => cache.delete(key),
});

export const cachifiedOnRedis: Contender = (surroundings) => {
  const { redis } = surroundings;
  const cache: Cache = {
    get: async (key) => JSON.parse((await redis.get(key)) ?? "null"),
    set: (key, entry) =>
      redis.set(key, JSON.stringify(entry), "PXAT", entry.metadata.createdTime + totalTtl(entry.metadata)),
    delete: (key) => redis.del(key),
  };
  return cachifiedOn(cache, surroundings);
};

export const cachifiedInMemory: Contender = (surroundings) =>
  cachifiedOn(new LRUCache<string, CacheEntry>({ max: surroundings.room }), surroundings);
