import { once } from "node:events";
import { globSync } from "node:fs";
import { type AddressInfo, createServer } from "node:net";
import { join } from "node:path";
import { EdgeRuntime } from "edge-runtime";
import { type BuildOptions, build } from "esbuild";
import { expect, inject, it, onTestFinished, vi } from "vitest";
import { PORTABLE } from "../package/entry-points.ts";
import { CURRENT, write } from "../package/project.ts";
import { startWorkerd } from "../support/miniflare.ts";
import { ROOT, run } from "../support/tsc.ts";
import { EXPECTED, printed, script } from "./script.ts";

const project = inject("project");

/** Deno and Bun come straight from their platform packages, since their install scripts are not run. */
const binary = (pattern: string) => globSync(join(ROOT, "test/runtimes/node_modules", pattern))[0] ?? pattern;

/** The job, after every entry point that it does not use has been loaded too. */
const everything = (ending?: string) =>
  PORTABLE.map((entry, at) => `export * as entry${at} from "${entry}";`).join("") + script("esm", ending);

async function bundled(ending: string, options: BuildOptions): Promise<string> {
  write(project, { "everything.mjs": everything("") });
  const stdin = { contents: `import * as all from "./everything.mjs"; ${ending}`, resolveDir: project };
  const { outputFiles } = await build({ ...options, stdin, bundle: true, write: false });
  return outputFiles.map(({ text }) => text).join("");
}

/** Runs a program that must end by itself. A proxy on loopback hears of any HTTP request that it makes. */
async function runOffline(command: string, ...args: string[]) {
  const connected = vi.fn((socket) => socket.destroy());
  const proxy = createServer(connected);
  await once(proxy.listen(0, "127.0.0.1"), "listening");
  onTestFinished(() => void proxy.close());
  const url = `http://127.0.0.1:${(proxy.address() as AddressInfo).port}`;
  const env = {
    HOME: project,
    HTTP_PROXY: url,
    HTTPS_PROXY: url,
    DENO_NO_UPDATE_CHECK: "1",
    DO_NOT_TRACK: "1",
    NO_COLOR: "1",
  };
  const outcome = await run(command, args, { cwd: project, env, timeout: 25_000 });
  expect(connected).not.toHaveBeenCalled();
  return printed(outcome);
}

it.each([
  ["20", binary("node/bin/node")],
  ["22", join(CURRENT, "node/bin/node")],
])(
  "does its main job in Node %s, and leaves no timer or socket to hold the process open",
  async (major, node) => {
    const ending = `const seen = await mainJob();
    const holding = process.getActiveResourcesInfo().filter((kind) => /Timeout|TCP|UDP/.test(kind));
    console.log(JSON.stringify({ seen, holding, major: process.versions.node.split(".")[0] }));`;
    write(project, { "node.mjs": everything(ending) });
    expect(await runOffline(node, "node.mjs")).toEqual({ seen: EXPECTED, holding: [], major });
  },
);

const deno = (file: string) =>
  runOffline(binary("@deno/*/deno{,.exe}"), "run", "--no-prompt", "--cached-only", "--no-lock", file);
const bun = (file: string) => runOffline(binary("@oven/*/bin/bun{,.exe}"), "--no-install", file);

it("does its main job in Deno, with no permissions", async () => {
  write(project, { "deno.mjs": everything() });
  expect(await deno("deno.mjs")).toEqual(EXPECTED);
});

it("does its main job in Bun", async () => {
  write(project, { "bun.mjs": everything() });
  expect(await bun("bun.mjs")).toEqual(EXPECTED);
});

it.each([
  ["Node 20", (file: string) => runOffline(binary("node/bin/node"), file)],
  ["Node 22", (file: string) => runOffline(join(CURRENT, "node/bin/node"), file)],
  ["Deno", deno],
  ["Bun", bun],
])("keeps the dependencies of concurrent loads apart with the AsyncLocalStorage of %s", async (_, start) => {
  const ending = `import { AsyncLocalStorage } from "node:async_hooks";
    console.log(JSON.stringify(await dependencyJob(new AsyncLocalStorage())));`;
  write(project, { "dependencies.mjs": script("esm", ending) });
  expect(await start("dependencies.mjs")).toEqual({
    before: ["fresh", "fresh", "fresh"],
    after: ["miss", "stale", "fresh"],
    errors: [],
  });
});

it("does its main job in workerd at compatibility date 2026-04-01, without nodejs_compat", async () => {
  const worker = await bundled(
    "globalThis.kept = all; export default { fetch: async () => Response.json(await all.mainJob()) };",
    {
      format: "esm",
      conditions: ["workerd", "worker", "browser"],
    },
  );
  const outbound = vi.fn(() => new Response(null, { status: 599 }));
  const { urls, complaints, stop } = await startWorkerd(
    [{ name: "job", script: worker, compatibilityDate: "2026-04-01" }],
    outbound,
  );
  onTestFinished(stop);
  const response = await fetch(urls.job as URL);
  expect(printed({ code: response.ok ? 0 : response.status, output: await response.text() })).toEqual(
    EXPECTED,
  );
  expect(complaints).toEqual([]);
  expect(outbound).not.toHaveBeenCalled();
});

it("does its main job in Vercel's edge-runtime", async () => {
  const initialCode = await bundled("globalThis.all = all;", {
    format: "iife",
    conditions: ["edge-light", "worker", "browser"],
  });
  const fetch = vi.fn();
  const runtime = new EdgeRuntime({ initialCode, extend: (context) => Object.assign(context, { fetch }) });
  expect(JSON.parse(await runtime.evaluate("all.mainJob().then(JSON.stringify)"))).toEqual(EXPECTED);
  expect(fetch).not.toHaveBeenCalled();
});
