import { execFile, spawn } from "node:child_process";
import { once } from "node:events";
import { cpSync, readFileSync, rmSync } from "node:fs";
import { type AddressInfo, createServer } from "node:net";
import { join } from "node:path";
import { promisify } from "node:util";

const ROOT = join(import.meta.dirname, "../..");
const NEXT = "node_modules/next/dist/bin/next";

type Env = Record<string, string>;

const environment = (env: Env) => ({
  ...process.env,
  NODE_ENV: "production",
  NEXT_TELEMETRY_DISABLED: "1",
  ...env,
});

/** Puts the built package into a project's `node_modules`, as an install would. */
export function installPackage(project: string): void {
  const target = join(project, "node_modules/cairn-cache");
  rmSync(target, { recursive: true, force: true });
  const { dependencies } = JSON.parse(readFileSync(join(ROOT, "package.json"), "utf8"));
  const parts = ["package.json", "dist", ...Object.keys(dependencies).map((name) => `node_modules/${name}`)];
  for (const part of parts) cpSync(join(ROOT, part), join(target, part), { recursive: true });
}

export interface App {
  folder: string;
  /** The program and its arguments, for a server. */
  command: string[];
}

/** Lays `sources` over each other in a new folder of `project`, which has Next.js installed, and builds them there. */
export async function buildApp(project: string, name: string, sources: string[], env: Env): Promise<App> {
  const folder = join(project, ".builds", name);
  rmSync(folder, { recursive: true, force: true });
  for (const source of sources) cpSync(source, folder, { recursive: true });
  const next = join(project, NEXT);
  await promisify(execFile)(process.execPath, [next, "build"], { cwd: folder, env: environment(env) }).catch(
    (error) => {
      throw new Error(`next build failed:\n${error.stdout}${error.stderr}`);
    },
  );
  return { folder, command: [next, "start", "--hostname", "127.0.0.1"] };
}

export async function freePort(): Promise<number> {
  const server = createServer();
  await once(server.listen(0, "127.0.0.1"), "listening");
  const { port } = server.address() as AddressInfo;
  await once(server.close(), "close");
  return port;
}

/** Starts a server, and resolves when it says that it is ready. */
export async function startServer({ folder, command }: App, env: Env) {
  const port = await freePort();
  const child = spawn(process.execPath, command, {
    cwd: folder,
    env: environment({ ...env, PORT: `${port}`, HOSTNAME: "127.0.0.1" }),
    stdio: ["ignore", "pipe", "pipe"],
  });
  const kill = () => child.kill("SIGKILL");
  process.once("exit", kill);
  let output = "";
  await new Promise<void>((resolve, reject) => {
    for (const stream of [child.stdout, child.stderr]) {
      stream.on("data", (chunk) => {
        output += chunk;
        if (`${chunk}`.includes("Ready in")) resolve();
      });
    }
    child.once("close", () => reject(new Error(`The server ended:\n${output}`)));
  });

  const url = `http://127.0.0.1:${port}`;
  return {
    url,
    output: () => output,
    /** Asks for a page. `value` is the text of its `<output>`. */
    async get(path: string, headers: Env = {}) {
      const response = await fetch(url + path, { headers });
      const text = await response.text();
      const value = /<output>(.*?)<\/output>/.exec(text)?.[1];
      return { status: response.status, headers: response.headers, text, value };
    },
    async stop() {
      process.off("exit", kill);
      if (kill()) await once(child, "close");
    },
  };
}

export type Server = Awaited<ReturnType<typeof startServer>>;
