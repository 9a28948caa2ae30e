import { BUDGETS, UNKEY_CORE, weigh } from "../bundles.ts";
import { OURS } from "../libraries/library.ts";
import { figure, type Part } from "../report.ts";

/** What a program needs of each peer for a bounded cache in memory. */
const PEERS: [name: string, source: string, platform?: "node"][] = [
  ["lru-cache", 'export { LRUCache } from "lru-cache";'],
  ["txstate-utils", 'export { Cache } from "txstate-utils"; export { LRUCache } from "lru-cache";'],
  ["@unkey/cache", UNKEY_CORE],
  ["cachified", 'export { cachified } from "@epic-web/cachified"; export { LRUCache } from "lru-cache";'],
  [
    "cache-manager",
    'export { createCache } from "cache-manager"; export { Keyv } from "keyv"; export { LRUCache } from "lru-cache";',
    "node",
  ],
  [
    "bentocache",
    'export { BentoCache, bentostore } from "bentocache"; export { memoryDriver } from "bentocache/drivers/memory";',
    "node",
  ],
];

const UNKEY_FULL = `export { createCache, Namespace } from "@unkey/cache";
  export * from "@unkey/cache/stores";
  export { withMetrics, withEncryption } from "@unkey/cache/middleware";`;

const kibibytes = (bytes: number) => `${figure(bytes / 1024, 1)} KiB`;

export const size: Part = async () => {
  const [core, full] = BUDGETS;
  const row = async (name: string, source: string, platform?: "node") => ({
    name,
    ...(await weigh(source, platform)),
  });
  const [small, large] = [
    await row(OURS, core.source),
    await row(`${OURS}, four stores and two wrappers`, full.source),
  ];
  const inMemory = [small, ...(await Promise.all(PEERS.map((peer) => row(...peer))))].sort(
    (a, b) => a.gzipped - b.gzipped,
  );
  const rows = [...inMemory, large, await row("@unkey/cache, four stores and two wrappers", UNKEY_FULL)];
  const targetOf = (name: string, bytes: number, target: number) => ({
    name,
    goal: `at most ${target / 1024} KiB`,
    reached: kibibytes(bytes),
    isMet: bytes <= target,
  });
  return {
    table: [
      ["Bundle", "Minified, bytes", "Gzipped, bytes"],
      ...rows.map(({ name, minified, gzipped }) => [name, figure(minified), figure(gzipped)]),
    ],
    targets: [
      targetOf("Bundle: the cache in memory", small.gzipped, core.ceiling),
      targetOf("Bundle: four stores and two wrappers", large.gzipped, full.ceiling),
    ],
  };
};

/** A file counts for the first of these that its path fits. */
const PURPOSES: [purpose: string, path: RegExp][] = [
  ["Tiers: ordered writes, backfill, timeouts", /src\/engine\/tiers|contract\/timeouts/],
  ["Invalidation by tag, prefix and pattern", /src\/engine\/invalidation/],
  ["Sliding, stale-if-error and schemas", /src\/engine\/policies/],
  ["Reading, loading and writing", /src\/engine/],
  ["Methods, option checks and errors", /dist\/src\/|@lukeed/],
  ["`MemoryStore` and its eviction", /stores\/memory/],
  ["devalue, for Date, Map, Set and BigInt", /devalue/],
  ["Codec, names and payloads of shared stores", /stores\/base/],
  ["`CloudflareStore`", /stores\/cache-api/],
  ["`UpstashRedisStore`", /stores\/redis/],
  ["`LibSQLStore`", /stores\/sql/],
  ["`withEncryption`", /middleware\/encryption/],
  ["`withMetrics`, and the base of wrappers", /middleware/],
  ["Other", /^/],
];

export const spending: Part = async () => {
  const bundles = await Promise.all(BUDGETS.map(({ source }) => weigh(source)));
  const rows = PURPOSES.flatMap((purpose) => {
    const sums = bundles.map(({ files }) =>
      files
        .filter(({ path }) => PURPOSES.find(([, pattern]) => pattern.test(path)) === purpose)
        .reduce((sum, { bytes }) => sum + bytes, 0),
    );
    const cells = sums.flatMap((sum, at) =>
      sum ? [figure(sum), `${figure((100 * sum) / (bundles[at]?.minified ?? 0))}%`] : ["", ""],
    );
    return sums.some(Boolean) ? [[purpose[0], ...cells]] : [];
  });
  return {
    table: [["Minified bytes", "In memory", "Share", "Four stores, two wrappers", "Share"], ...rows],
    targets: [],
  };
};
