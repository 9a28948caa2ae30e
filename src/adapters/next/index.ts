export type { HostOptions as NextCacheOptions } from "../host-cache.ts";
export { createNextCacheHandler } from "./cache-handler.ts";
export type { NextCacheHandler, NextCacheHandlerClass, UseCacheEntry, UseCacheHandler } from "./types.ts";
export { createUseCacheHandler } from "./use-cache-handler.ts";
