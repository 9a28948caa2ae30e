import { readFileSync } from "node:fs";
import { fileURLToPath } from "node:url";
import { build } from "esbuild";
import { Miniflare, type MiniflareOptions } from "miniflare";

const ROOT = fileURLToPath(new URL("../..", import.meta.url));

/** The oldest behaviour that is tested, and that of the installed workerd, which is named after its date. */
export const COMPATIBILITY_DATES = [
  "2026-04-01",
  JSON.parse(readFileSync(`${ROOT}node_modules/workerd/package.json`, "utf8")).version.replace(
    /^\d+\.(\d{4})(\d\d)(\d\d)\..*/,
    "$1-$2-$3",
  ) as string,
] as const;

/** A Worker as one module. `entry` is a path from the root; the package's names resolve to its source. */
export async function bundle(entry: string): Promise<string> {
  const { exports } = JSON.parse(readFileSync(`${ROOT}package.json`, "utf8"));
  const { outputFiles } = await build({
    absWorkingDir: ROOT,
    entryPoints: [entry],
    bundle: true,
    write: false,
    format: "esm",
    conditions: ["workerd", "worker", "browser"],
    external: ["cloudflare:*", "node:*", "*.wasm?module"],
    plugins: [
      {
        name: "source",
        setup: ({ onResolve }) =>
          onResolve({ filter: /^cairn-cache($|\/)/ }, ({ path }) => ({
            path:
              ROOT + exports[path.replace("cairn-cache", ".")].default.replace(/\.\/dist\/(.*)js$/, "$1ts"),
          })),
      },
    ],
  });
  return outputFiles.map(({ text }) => text).join("");
}

type Config = MiniflareOptions["workers"][number]["config"];

/** One Worker, and so one isolate. */
export interface WorkerOptions
  extends Partial<Pick<Config, "compatibilityDate" | "compatibilityFlags" | "env" | "exports">> {
  name: string;
  /** From `bundle`. */
  script: string;
  /** What the script imports, such as WebAssembly. */
  modules?: NonNullable<Config["manifest"]>["modules"];
}

/** Workers in one workerd process. */
export interface Workerd {
  /** The address of a Worker's own socket, with none of Miniflare's Workers in between. */
  urls: Record<string, URL>;
  /** The warnings and errors that workerd and the Workers have logged. */
  complaints: string[];
  miniflare: Miniflare;
  stop(): Promise<void>;
}

/** What the Worker that exports `CacheCoordinator` declares. */
export const COORDINATOR_EXPORT = {
  CacheCoordinator: { type: "durable-object", storage: "sqlite" },
} as const;

/** A binding to the `CacheCoordinator` of a Worker. */
export const coordinatorIn = (worker: string) =>
  ({ type: "durable-object", worker, exportName: "CacheCoordinator" }) as const;

/** Starts workerd on loopback. Every `fetch` of a Worker goes to `outbound`, and none to the network. */
export async function startWorkerd(
  workers: WorkerOptions[],
  outbound: (request: Request) => Response | Promise<Response> = () => new Response(null, { status: 599 }),
): Promise<Workerd> {
  const complaints: string[] = [];
  const miniflare = new Miniflare({
    host: "127.0.0.1",
    port: 0,
    cf: false,
    telemetry: { enabled: false },
    handleStructuredLogs({ level, message }) {
      if (level === "warn" || level === "error") complaints.push(message);
    },
    workers: workers.map(({ script, modules, ...config }) => ({
      config: {
        compatibilityDate: COMPATIBILITY_DATES[0],
        ...config,
        manifest: {
          mainModule: "worker.mjs",
          modules: { "worker.mjs": { type: "esm", contents: script }, ...modules },
        },
      },
      dev: {
        outboundService: { type: "fetcher", handler: outbound as never },
        unsafeDirectSockets: [{ host: "127.0.0.1", port: 0 }],
      },
    })),
  });
  try {
    const urls: Record<string, URL> = {};
    for (const { name } of workers) urls[name] = await miniflare.unsafeGetDirectURL(name);
    return { urls, complaints, miniflare, stop: () => miniflare.dispose() };
  } catch (thrown) {
    await miniflare.dispose().catch(() => {});
    throw thrown;
  }
}
