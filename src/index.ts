export { withEncryption } from "../middleware/encryption/index.ts";
export { type Metrics, withMetrics } from "../middleware/metrics.ts";
export { CloudflareStore } from "../stores/cache-api/cloudflare-store.ts";
export { MemoryStore } from "../stores/memory/store.ts";
export { createCache, withContext } from "./api/cache.ts";
export { invalidate } from "./api/invalidate-cache.ts";
export { Namespace } from "./api/namespace.ts";
export type { NamespaceOptions } from "./api/options.ts";
export { TieredStore } from "./api/tiered-store.ts";
export { withDependencies } from "./api/with-dependencies.ts";
export type {
  BatchLoad,
  BatchLoader,
  Boundary,
  Cache,
  CacheEvent,
  CacheNamespace,
  EntryOptions,
  Load,
  Loader,
  Lookup,
  Selector,
} from "./contract/api.ts";
export type { Duration } from "./contract/duration.ts";
export { CacheError, type CacheErrorCode } from "./contract/error.ts";
export { Err, Ok, type Result, unwrap } from "./contract/result.ts";
export { Time } from "./contract/time.ts";
export { type Context, DefaultStatefulContext } from "./engine/index.ts";
export { limitLoader } from "./loading/limit-loader.ts";
export type { LimitLoaderOptions } from "./loading/limits.ts";
export { type Memoized, type MemoizeOptions, memoize } from "./loading/memoize.ts";
export { type UntilOptions, until } from "./loading/until.ts";
export { type WarmOptions, type WarmProgress, type WarmReport, warm } from "./loading/warm.ts";
