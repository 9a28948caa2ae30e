import { readFileSync } from "node:fs";
import { fileURLToPath } from "node:url";
import { defineConfig } from "vitest/config";
import rootConfig from "../../vitest.config.ts";

// Runs the ordinary suites on other versions of the clients. Each folder here installs one set of versions,
// and is a project in which imports of those clients resolve to that folder.

const pathOf = (relative: string) => fileURLToPath(new URL(relative, import.meta.url));
const manifestOf = (folder: string) => JSON.parse(readFileSync(pathOf(`${folder}/package.json`), "utf8"));
const nodeProject = rootConfig.test.projects[0];

const REDIS_SUITES = [
  "test/stores/redis.test.ts",
  "test/stores/redis-cluster.test.ts",
  "test/fleet/redis.test.ts",
  "test/fleet/redis-cluster.test.ts",
];

/** The suites that exercise each client. */
const SUITES: Record<string, string[]> = {
  ioredis: [...REDIS_SUITES, "test/clients/cli.clients.ts"],
  redis: REDIS_SUITES,
  keyv: ["test/stores/keyv.test.ts"],
  "@keyv/memcache": ["test/clients/memcached.clients.ts"],
  "@upstash/redis": ["test/stores/upstash.test.ts", "test/fleet/upstash.test.ts"],
  "@libsql/client": [
    "test/stores/libsql/conformance.test.ts",
    "test/stores/libsql/remote.test.ts",
    "test/fleet/libsql-suite.test.ts",
  ],
  "@vercel/functions": ["test/stores/vercel.test.ts"],
  "@opentelemetry/api": ["test/middleware/tracing.test.ts"],
};

/** Old versions whose exports the tests reach through a file in `shims`. The package's source never does. */
const SHIMMED = {
  oldest: ["ioredis", "redis", "keyv", "@libsql/client", "@opentelemetry/sdk-trace-base"],
  between: ["redis"],
  newest: [],
};

function projectFor(folder: keyof typeof SHIMMED) {
  const root = manifestOf("../..").devDependencies;
  // `npm test` has run the suites on the root's own versions.
  const clients = Object.entries(manifestOf(folder).devDependencies)
    .filter(([name, version]) => version !== root[name])
    .map(([name]) => name);
  const shimmed: string[] = SHIMMED[folder];

  const resolveClients = {
    name: `resolve-clients-${folder}`,
    enforce: "pre" as const,
    resolveId(source: string, importer = "") {
      const client = clients.find((name) => source === name || source.startsWith(`${name}/`));
      // The stand-ins for servers are not under test, and keep the root's clients.
      if (!client || importer.startsWith(pathOf("../support/"))) return undefined;
      const isTest = importer.startsWith(pathOf("..")) && !importer.startsWith(pathOf("shims/"));
      if (isTest && shimmed.includes(source)) return pathOf(`shims/${source}.ts`);
      return this.resolve(source, pathOf(`${folder}/package.json`));
    },
  };

  return {
    resolve: nodeProject.resolve,
    plugins: [resolveClients],
    test: {
      ...nodeProject.test,
      name: folder,
      // A cached module keeps its resolved imports, and would bring in the versions of another project.
      fsModuleCache: false,
      root: pathOf("../.."),
      include: [
        "test/clients/versions.clients.ts",
        ...new Set(clients.flatMap((name) => SUITES[name] ?? [])),
      ],
      env: { CLIENT_VERSIONS: JSON.stringify(manifestOf(folder).devDependencies) },
      setupFiles: ["test/clients/skip-missing-features.ts"],
    },
  };
}

export default defineConfig({
  test: { maxWorkers: 2, projects: [projectFor("oldest"), projectFor("between"), projectFor("newest")] },
});
