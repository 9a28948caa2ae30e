import { defineCloudflareConfig, getCloudflareContext } from "@opennextjs/cloudflare";
import queue from "@opennextjs/cloudflare/overrides/queue/memory-queue";
import { DurableObjectCoordinator } from "cairn-cache/fleet";
import { openNextCache } from "cairn-cache/open-next";
import { CacheApiStore, CloudflareR2Store, MemoryStore } from "cairn-cache/stores";

declare global {
  interface CloudflareEnv {
    COORDINATOR: DurableObjectNamespace;
    /** An isolate that is not given it uses the Cache API. */
    BUCKET: R2Bucket;
    MAX_LAG: string;
  }
}

const memory = new MemoryStore();

const cache = openNextCache(() => {
  const { env } = getCloudflareContext();
  const shared = env.BUCKET
    ? new CloudflareR2Store({ bucket: env.BUCKET })
    : new CacheApiStore({ cache: caches.default });
  return {
    stores: [memory, shared],
    coordinator: new DurableObjectCoordinator({ binding: env.COORDINATOR, maxLag: Number(env.MAX_LAG) }),
    // Longer than any test may take, so that none passes or fails by a timeout.
    loadTimeout: "2m",
    storeTimeout: "2m",
  };
});

export default defineCloudflareConfig({
  ...cache,
  queue,
  enableCacheInterception: process.env.INTERCEPTS !== "no",
});
