import { fileSystemCacheOf } from "./next-runtime.ts";
import { FORMAT, type StoredValue, TAGS_HEADER } from "./stored.ts";
import type { CacheControl, GetContext, HandlerContext, NextCacheHandler } from "./types.ts";

/** What is used here of `prerender-manifest.json`. */
interface PrerenderManifest {
  routes: Record<
    string,
    { srcRoute?: string | null; initialRevalidateSeconds?: number | false; initialExpireSeconds?: number }
  >;
  dynamicRoutes: Record<
    string,
    { fallback?: string | false | null; fallbackRevalidate?: number | false; fallbackExpire?: number }
  >;
}

/** Stands for the header with a page's tags, while Next.js's own handler reads the page. */
const HIDDEN_TAGS_HEADER = "x-cairn-hidden-tags";

/** The path of a page. Newer versions of Next.js put its source file in front of it, and all spell `/` as `/index`. */
const pathOf = (key: string) =>
  key.replace(/^\/route-cache\/.*?\/\$(?=\/)/, "").replace(/^\/index(?=\/|$)/, "") || "/";

/** The name under which Next.js remembers a page's `cacheControl`. */
export const routeOf = (key: string): string => (key.startsWith("/route-cache/") ? key : pathOf(key));

/** The output of `next build` that this server runs. It is only read. */
export class Build {
  /** Tells this build's pages from those of the build before it, which may still be running. */
  readonly id: string;
  readonly #manifest: PrerenderManifest;
  readonly #files: NextCacheHandler | undefined;

  constructor(context: HandlerContext) {
    const { serverDistDir } = context;
    if (!serverDistDir)
      throw new TypeError("cairn-cache: pages cannot be cached without serverDistDir, which Next.js gives");
    const fs = process.getBuiltinModule("node:fs");
    const read = (name: string) => fs.readFileSync(`${serverDistDir}/../${name}`, "utf8");
    // All the builds that have a `deploymentId` have the same `BUILD_ID`.
    const deploymentId =
      JSON.parse(read("required-server-files.json")).config.deploymentId || process.env.NEXT_DEPLOYMENT_ID;
    this.id = [read("BUILD_ID").trim(), deploymentId].filter(Boolean).join("+");
    this.#manifest = JSON.parse(read("prerender-manifest.json"));

    // Next.js's own handler knows the layout of the files. It would also hold back a page whose tags this process has
    // revalidated, which is for the log of changes to decide, so it is not shown the tags.
    async function readFile(path: string, encoding?: "utf8") {
      if (!path.endsWith(".meta")) return fs.promises.readFile(path, encoding);
      return (await fs.promises.readFile(path, "utf8")).replace(
        `"${TAGS_HEADER}":`,
        `"${HIDDEN_TAGS_HEADER}":`,
      );
    }
    const { existsSync, readFileSync, promises } = fs;
    const readOnly = { fs: { existsSync, readFileSync, readFile, stat: promises.stat }, flushToDisk: false };
    const FileSystemCache = fileSystemCacheOf(context);
    this.#files = FileSystemCache && new FileSystemCache({ serverDistDir, ...readOnly });
  }

  /** The page that the build made for a key, if it made one. */
  async page(key: string, ctx: GetContext): Promise<StoredValue | undefined> {
    const found = await this.#files?.get(key, ctx);
    if (!found?.value) return undefined;
    const { [HIDDEN_TAGS_HEADER]: tags, ...headers } = found.value.headers ?? {};
    return {
      format: FORMAT,
      storedAt: found.lastModified,
      data:
        tags === undefined ? found.value : { ...found.value, headers: { ...headers, [TAGS_HEADER]: tags } },
      cacheControl: found.cacheControl ?? this.#cacheControlOf(pathOf(key)),
      isFromBuild: true,
    };
  }

  /** The `fallback` of a built page's route, where `false` stands for a 404. A route without parameters has none. */
  fallbackOf(key: string): string | false | null | undefined {
    const source = this.#manifest.routes[pathOf(key)]?.srcRoute;
    return source ? this.#manifest.dynamicRoutes[source]?.fallback : undefined;
  }

  #cacheControlOf(path: string): CacheControl {
    const page = this.#manifest.routes[path];
    if (page)
      return { revalidate: page.initialRevalidateSeconds ?? false, expire: page.initialExpireSeconds };
    const shell = this.#manifest.dynamicRoutes[path];
    return { revalidate: shell?.fallbackRevalidate ?? false, expire: shell?.fallbackExpire };
  }
}
