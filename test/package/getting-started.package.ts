// Follows the pages that a new user starts with. The tests of a page are its steps, so they run in order.
import { readFileSync } from "node:fs";
import { join } from "node:path";
import { setTimeout as pause } from "node:timers/promises";
import { parseEnv } from "node:util";
import { beforeAll, describe, expect, inject, it, onTestFinished } from "vitest";
import { blocksOf } from "../docs/markdown.ts";
import { PATIENCE, PATIENT_NODE } from "../support/patience.ts";
import { hasRedis, startRedis } from "../support/redis.ts";
import { ROOT, run } from "../support/tsc.ts";
import { NODES, write } from "./project.ts";
import { Reader } from "./reader.ts";

/** The pages promise that a change shows everywhere within a second. The rest allows for a timer that is early. */
const OVER_A_SECOND = 1050;

const read = (...path: string[]) => readFileSync(join(...path), "utf8");

async function askForAda(url: string, method = "GET") {
  const response = await fetch(`${url}/ada`, { method });
  expect(response.status).toBe(200);
  return await response.json();
}

/** The page's `curl` commands: a load, a hit, a removal and another load. */
async function expectHitUntilRemoved(url: string) {
  const first = await askForAda(url);
  expect(first).toEqual({ id: "ada", loadedAt: expect.any(Number) });
  // A second load within the same millisecond would look like a hit.
  await pause(5);
  expect(await askForAda(url)).toEqual(first);
  await askForAda(url, "DELETE");
  expect(await askForAda(url)).not.toEqual(first);
}

async function expectOwnTestToPass(reader: Reader, env: object) {
  expect(await reader.node(["--test", "--test-reporter=tap"], env)).toEqual({
    code: 0,
    output: expect.stringContaining("# pass 1\n# fail 0\n"),
  });
}

it.each(NODES)("prints what the comments of the README's example say, on Node %s", async (_, node) => {
  const code =
    blocksOf(read(ROOT, "README.md")).find(({ code }) => code.includes("node hello.mjs"))?.code ?? "";
  const promised = [...code.matchAll(/^console\.log.* \/\/ (\{.*\})/gm)].map(([, text]) => `${text}\n`);
  expect(promised).toHaveLength(2);
  const cwd = write(inject("project"), { "hello.mjs": code });
  expect(await run(node, ["hello.mjs"], { cwd, env: {} })).toEqual({ code: 0, output: promised.join("") });
});

describe("the page for Node", () => {
  const reader = new Reader("docs/start/node.md");
  const patient = { NODE_OPTIONS: PATIENT_NODE };
  const startServer = (env = {}) =>
    reader.serve(["server.ts"], { ...patient, PORT: "0", ...env }, /port: (\d+)\s/);
  beforeAll(() => reader.install());

  it("builds a server that caches in memory, and a test that passes", async () => {
    expect(reader.save("The first hit", "Test")).toEqual(["cache.ts", "server.ts", "cache.test.ts"]);
    await expectHitUntilRemoved(await startServer());
    await expectOwnTestToPass(reader, patient);
  });

  it("keeps both working without Redis once the cache can use it", async () => {
    expect(reader.save("Deploy more than one process")).toEqual(["cache.ts"]);
    await expectHitUntilRemoved(await startServer());
    await expectOwnTestToPass(reader, patient);
  });

  it.skipIf(!hasRedis())("shares a load and a removal between two servers on Redis", async () => {
    const redis = await startRedis();
    onTestFinished(() => redis.stop());
    const env = { REDIS_URL: redis.url };
    const [one, other] = await Promise.all([startServer(env), startServer(env)]);
    const first = await askForAda(one);
    await pause(5);
    expect(await askForAda(other)).toEqual(first);
    await askForAda(one, "DELETE");
    await pause(OVER_A_SECOND);
    expect(await askForAda(other)).not.toEqual(first);
  });
});

describe("the page for Workers", () => {
  const reader = new Reader("docs/start/workers.md");
  const wrangler = "node_modules/wrangler/bin/wrangler.js";
  const offline = {
    ...parseEnv(read(ROOT, "examples/worker/offline.env")),
    NODE_OPTIONS: `--require ${JSON.stringify(join(ROOT, "test/workers/loopback-only.cjs"))}`,
    REFUSED_HOSTS: join(reader.folder, "refused-hosts"),
  };
  const startWorker = () =>
    reader.serve(
      [wrangler, "dev", "--ip", "127.0.0.1", "--port", "0", "--inspector-port", "0"],
      offline,
      /Ready on http:\S+:(\d+)\s/,
    );
  beforeAll(() => reader.install());

  it("builds a Worker that caches in memory, and a test that passes", async () => {
    const files = reader.save("Install", "The first hit", "Test");
    expect(files).toEqual(["wrangler.toml", "cache.ts", "worker.ts", "worker.test.ts"]);
    write(reader.folder, { "worker.ts": `${PATIENCE}\n${read(reader.folder, "worker.ts")}` });
    await Promise.all([startWorker().then(expectHitUntilRemoved), expectOwnTestToPass(reader, offline)]);
  });

  it("keeps both working with the Cache API and a coordinator", async () => {
    expect(reader.save("Invalidate")).toEqual(["cache.ts", "worker.ts", "wrangler.toml"]);
    await Promise.all([startWorker().then(expectHitUntilRemoved), expectOwnTestToPass(reader, offline)]);
  });

  it("passes a dry run of the deployment, with the coordinator bound", async () => {
    expect(await reader.node([wrangler, "deploy", "--dry-run"], offline)).toEqual({
      code: 0,
      output: expect.stringContaining("env.COORDINATOR (CacheCoordinator)"),
    });
  });
});
