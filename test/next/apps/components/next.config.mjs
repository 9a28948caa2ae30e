import { dirname, resolve } from "node:path";

export default {
  cacheComponents: true,
  partialPrefetching: true,
  cacheHandler: resolve("cache-handler.mjs"),
  cacheHandlers: { default: resolve("use-cache-handler.mjs"), remote: resolve("use-cache-handler.mjs") },
  cacheMaxMemorySize: 0,
  outputFileTracingRoot: dirname(dirname(process.cwd())),
  experimental: { cpus: 1 },
};
