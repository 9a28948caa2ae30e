import { mkdirSync, symlinkSync, writeFileSync } from "node:fs";
import { delimiter, dirname, join } from "node:path";
import { ROOT, run } from "../support/tsc.ts";

/** The oldest Node and TypeScript that are supported, which `npm run test:package` installs. */
export const OLDEST = join(ROOT, "test/package/node_modules");
export const CURRENT = join(ROOT, "node_modules");

export const NODES = [
  ["20", join(OLDEST, "node/bin/node")],
  ["22", join(CURRENT, "node/bin/node")],
] as const;

/** A user's environment: without the variables and the tools that `npm run` adds to this process's. */
export const USER_ENV = {
  ...Object.fromEntries(
    Object.entries(process.env).filter(([name]) => !/^npm_(package|lifecycle)_|^NODE_(ENV|PATH)$/.test(name)),
  ),
  PATH: process.env.PATH?.split(delimiter)
    .filter((folder) => !folder.endsWith(".bin"))
    .join(delimiter),
  npm_config_update_notifier: "false",
};

/** Runs npm, and gives what it printed. Throws that if it fails. */
export async function npm(cwd: string, ...args: string[]): Promise<string> {
  const { code, output } = await run("npm", [...args, "--prefer-offline", "--no-audit", "--no-fund"], {
    cwd,
    env: USER_ENV,
  });
  if (code) throw new Error(`npm ${args.join(" ")} failed:\n${output}`);
  return output;
}

/** Writes files into `folder`, as JSON where they are not text. */
export function write(folder: string, files: Record<string, string | object>): string {
  for (const [name, content] of Object.entries(files)) {
    mkdirSync(dirname(join(folder, name)), { recursive: true });
    writeFileSync(join(folder, name), typeof content === "string" ? content : JSON.stringify(content));
  }
  return folder;
}

/** Makes `path` a link to the folder `target`. */
export function link(path: string, target: string): void {
  mkdirSync(dirname(path), { recursive: true });
  symlinkSync(target, path, "junction");
}

/** Makes an empty project in `folder`, and installs one package into it. */
export async function install(folder: string, spec: string): Promise<string> {
  await npm(write(folder, { "package.json": { private: true } }), "install", spec);
  return folder;
}
