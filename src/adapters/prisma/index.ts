export type { CachedReadMethod, CacheExtension } from "./client-types.ts";
export type { WithCacheOptions } from "./options.ts";
export type {
  AccelerateInfo,
  AccelerateInvalidateInput,
  AcceleratePromise,
  PrismaCacheStrategy,
} from "./types.ts";
export { withCache } from "./with-cache.ts";
