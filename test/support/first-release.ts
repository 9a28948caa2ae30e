import { spawnSync } from "node:child_process";
import { mkdtempSync, readdirSync, readFileSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { fileURLToPath } from "node:url";
import { type BuildOptions, build } from "esbuild";

// The real code of the first release, built from this repository's history, for tests of a deployment in which its
// isolates run beside today's.

const COMMIT = "85db025";
const ROOT = fileURLToPath(new URL("../..", import.meta.url));
const PATHS = ["src", "stores", "middleware", "test/support/memory-engine.ts"];

/** A folder with the source of the first release, and the function that removes it. */
function unpackFirstRelease() {
  const archive = spawnSync("git", ["archive", COMMIT, ...PATHS], { cwd: ROOT, maxBuffer: 2 ** 26 });
  if (archive.status !== 0) {
    const reason = archive.error?.message ?? archive.stderr;
    throw new Error(
      `This test needs commit ${COMMIT} in a full clone. Run: git fetch --unshallow\n${reason}`,
    );
  }
  const directory = mkdtempSync(join(tmpdir(), "cairn-first-release-"));
  const remove = () => rmSync(directory, { recursive: true, force: true });
  const unpacked = spawnSync("tar", ["-x", "-C", directory], { input: archive.stdout });
  if (unpacked.status === 0) return { directory, remove };
  remove();
  throw new Error(`tar failed: ${unpacked.error?.message ?? unpacked.stderr}`);
}

/** The text of each source file of the first release, by its path. */
export function firstReleaseFiles(): Record<string, string> {
  const { directory, remove } = unpackFirstRelease();
  try {
    const paths = readdirSync(directory, { recursive: true, encoding: "utf8" }).filter((path) =>
      path.endsWith(".ts"),
    );
    return Object.fromEntries(paths.map((path) => [path, readFileSync(join(directory, path), "utf8")]));
  } finally {
    remove();
  }
}

/** Bundles `entry`, whose imports are paths from the root of the first release. */
export async function bundleFirstRelease(entry: string, options: BuildOptions = {}): Promise<string> {
  const { directory, remove } = unpackFirstRelease();
  try {
    const { outputFiles = [] } = await build({
      stdin: { contents: entry, loader: "ts", resolveDir: directory },
      nodePaths: [join(ROOT, "node_modules")],
      bundle: true,
      format: "esm",
      ...options,
      write: false,
    });
    return outputFiles.map(({ text }) => text).join("");
  } finally {
    remove();
  }
}

/** The exports of `entry`, loaded into this process. */
export async function loadFirstRelease<TExports>(entry: string): Promise<TExports> {
  const code = await bundleFirstRelease(entry, { format: "iife", globalName: "release" });
  return new Function(`"use strict"; ${code}; return release;`)();
}
