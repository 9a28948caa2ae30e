export type { HostOptions as OpenNextCacheOptions } from "../host-cache.ts";
export { openNextCache } from "./open-next-cache.ts";
export type { OpenNextCache } from "./types.ts";
