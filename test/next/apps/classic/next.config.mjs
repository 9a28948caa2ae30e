import { dirname, resolve } from "node:path";
import next from "next/package.json" with { type: "json" };

export default {
  cacheHandler: resolve("cache-handler.mjs"),
  cacheMaxMemorySize: 0,
  images: next.version.startsWith("15.") ? {} : { customCacheHandler: true },
  output: process.env.OUTPUT,
  outputFileTracingRoot: dirname(dirname(process.cwd())),
  experimental: { cpus: 1 },
};
