import { join } from "node:path";

export default {
  cacheHandler: join(import.meta.dirname, "cache-handler.mjs"),
  cacheMaxMemorySize: 0,
  // Only needed because this app lies inside another project.
  outputFileTracingRoot: import.meta.dirname,
};
