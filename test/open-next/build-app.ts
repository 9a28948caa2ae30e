// Runs once before the suite: builds the app with OpenNext's and Wrangler's own commands, as a user would.
import { cpSync, existsSync, mkdirSync, readFileSync, rmSync } from "node:fs";
import { createServer } from "node:http";
import type { AddressInfo } from "node:net";
import { join } from "node:path";
import type { TestProject } from "vitest/node";
import { ROOT, run } from "../support/tsc.ts";

declare module "vitest" {
  interface ProvidedContext {
    /** The origin's address during the build. It is part of the key of each `fetch`. */
    origin: string;
  }
}

export const APP = join(ROOT, "test/open-next/app");
const OUTPUT = join(APP, ".wrangler");
export const WORKER = join(OUTPUT, "bundle/worker.js");

function installPackage(): void {
  const installed = join(APP, "node_modules/cairn-cache");
  rmSync(installed, { recursive: true, force: true });
  for (const name of ["package.json", "dist"])
    cpSync(join(ROOT, name), join(installed, name), { recursive: true });
}

export default async function buildApp({ provide }: TestProject) {
  installPackage();
  // With the fetch cache of an earlier build, Next.js would not ask the origin.
  for (const folder of [OUTPUT, join(APP, ".next")]) rmSync(folder, { recursive: true, force: true });
  mkdirSync(OUTPUT);

  const server = createServer((_request, response) => response.end("v0"));
  await new Promise<void>((listening) => server.listen(0, "127.0.0.1", listening));
  const origin = `http://127.0.0.1:${(server.address() as AddressInfo).port}`;
  const refusedHosts = join(OUTPUT, "refused-hosts");
  const env = {
    ...process.env,
    NODE_ENV: "production",
    NODE_OPTIONS: `--require ${JSON.stringify(join(ROOT, "test/workers/loopback-only.cjs"))}`,
    REFUSED_HOSTS: refusedHosts,
    ORIGIN: origin,
    CI: "true",
    NEXT_TELEMETRY_DISABLED: "1",
    CLOUDFLARE_CF_FETCH_ENABLED: "false",
    WRANGLER_SEND_METRICS: "false",
    WRANGLER_SEND_ERROR_REPORTS: "false",
    WRANGLER_HIDE_BANNER: "true",
    npm_config_update_notifier: "false",
  };
  async function command(name: string, ...args: string[]) {
    const { code, output } = await run(join(APP, "node_modules/.bin", name), args, { cwd: APP, env });
    if (code) throw new Error(`${name} ${args[0]} ended with ${code}:\n${output}`);
  }

  try {
    await command("opennextjs-cloudflare", "build");
    // `deploy` and `preview` take this step first.
    await command("opennextjs-cloudflare", "populateCache", "local");
    await command("wrangler", "deploy", "--dry-run", "--outdir", join(OUTPUT, "bundle"));
  } finally {
    server.close();
  }
  if (existsSync(refusedHosts))
    throw new Error(`The build tried to reach ${readFileSync(refusedHosts, "utf8")}`);
  provide("origin", origin);
}
