import { fileURLToPath } from "node:url";
import { gzipSync } from "node:zlib";
import { build } from "esbuild";

/** A bundle of the built package. CI fails above `ceiling`, which is in bytes, gzipped. */
export interface Budget {
  name: string;
  source: string;
  ceiling: number;
}

export const CORE = 'export { createCache, Namespace, MemoryStore } from "../dist/src/index.js";';
export const UNKEY_CORE =
  'export { createCache, Namespace } from "@unkey/cache"; export { MemoryStore } from "@unkey/cache/stores";';

export const BUDGETS: [core: Budget, full: Budget] = [
  { name: "`createCache`, `Namespace`, `MemoryStore`", source: CORE, ceiling: 21 * 1024 },
  {
    name: "With the Cloudflare, Upstash and libSQL stores, `withMetrics` and `withEncryption`",
    source: `${CORE}
      export { CloudflareStore, UpstashRedisStore, LibSQLStore } from "../dist/stores/index.js";
      export { withMetrics, withEncryption } from "../dist/middleware/index.js";`,
    ceiling: 32 * 1024,
  },
];

/** Bundles and minifies a module as a Worker's build would. `files` has the minified bytes of each input. */
export async function weigh(source: string, platform: "browser" | "node" = "browser") {
  const directory = fileURLToPath(new URL(".", import.meta.url));
  const { outputFiles, metafile } = await build({
    stdin: { contents: source, resolveDir: directory },
    absWorkingDir: directory,
    bundle: true,
    minify: true,
    format: "esm",
    platform,
    external: ["cloudflare:*"],
    write: false,
    metafile: true,
  });
  const code = Buffer.concat(outputFiles.map(({ contents }) => contents));
  const files = Object.values(metafile.outputs).flatMap(({ inputs }) =>
    Object.entries(inputs).map(([path, { bytesInOutput }]) => ({ path, bytes: bytesInOutput })),
  );
  return { code, minified: code.length, gzipped: gzipSync(code, { level: 9 }).length, files };
}
