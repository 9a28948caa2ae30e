import { brotliCompressSync, gzipSync } from "node:zlib";
import { build } from "esbuild";
import { Miniflare } from "miniflare";
import { afterAll, beforeAll, describe, expect, it } from "vitest";
import { type Fields, MINUTE } from "./stage.ts";

let worker: Miniflare;

beforeAll(async () => {
  const { outputFiles } = await build({
    entryPoints: ["test/http/site-worker.ts"],
    external: ["cloudflare:workers", "node:async_hooks"],
    bundle: true,
    format: "esm",
    write: false,
  });
  const modules = { "w.mjs": { type: "esm" as const, contents: outputFiles[0]?.text ?? "" } };
  worker = new Miniflare({
    host: "127.0.0.1",
    port: 0,
    cf: false,
    telemetry: { enabled: false },
    workers: [
      {
        config: {
          name: "site",
          compatibilityDate: "2026-04-01",
          compatibilityFlags: ["nodejs_als"],
          env: { KV: { type: "kv", id: "KV" } },
          manifest: { mainModule: "w.mjs", modules },
        },
        dev: {
          outboundService: { type: "fetcher", handler: () => Promise.reject(new Error("No network here")) },
        },
      },
    ],
  });
});
afterAll(() => worker.dispose());

/** Asks for a page with these response headers, whose render waits until `crowd` requests have come. */
async function ask(path: string, page: Fields, { crowd = 0, headers = {}, method = "GET" } = {}) {
  const query = new URLSearchParams({ crowd: `${crowd}`, headers: JSON.stringify(page) });
  const response = await fetch(new URL(`${path}?${query}`, await worker.ready), { headers, method });
  return { text: await response.text(), outcome: response.headers.get("cache-status") };
}

describe("a Worker over real sockets, with the Cache API and KV", () => {
  const users = Array.from({ length: 20 }, (_, at) => `user${at}`);

  it("renders once for 20 concurrent requests", async () => {
    const answers = await Promise.all(users.map(() => ask("/crowd", MINUTE, { crowd: 20 })));
    expect(answers.map(({ text }) => text)).toEqual(Array(20).fill("1"));
  });

  it.each([
    ["private", { "cache-control": "private, max-age=60" }, {}],
    ["cookie", { ...MINUTE, "set-cookie": "a=1" }, {}],
    ["token", MINUTE, { authorization: "Bearer t" }],
  ])("gives 20 concurrent users their own page (%s)", async (name, page, sent) => {
    const answers = await Promise.all(
      users.map((user) => ask(`/${name}`, page, { crowd: 20, headers: { ...sent, "x-user": user } })),
    );
    expect(answers.map(({ text }) => text.split(" ")[1])).toEqual(users);
  });

  it("revalidates after it has answered", async () => {
    const page = { "cache-control": "max-age=0, stale-while-revalidate=60" };
    expect([(await ask("/swr", page)).text, (await ask("/swr", page)).text]).toEqual(["1", "1"]);
    await expect.poll(async () => (await ask("/swr", page)).text, { timeout: 20_000 }).not.toBe("1");
  });

  it("drops every variant from the shared tiers on a POST", async () => {
    const as = (user: string) =>
      ask("/shared", { ...MINUTE, vary: "x-user" }, { headers: { "x-user": user } });
    for (const user of ["ann", "bob"])
      await expect.poll(async () => (await as(user)).outcome, { timeout: 20_000 }).toContain("hit");
    await ask("/shared", {}, { method: "POST" });
    for (const user of ["ann", "bob"]) expect((await as(user)).outcome).toContain("miss");
  });

  it.each([
    ["gzip", undefined],
    ["br", undefined],
    ["gzip", gzipSync("1")],
    ["br", brotliCompressSync("1")],
  ])("encodes a %s body exactly once, whoever does it (%#)", async (coding, encoded) => {
    const headers = { "accept-encoding": coding, "x-encoded": encoded?.toString("base64") ?? "" };
    const get = () => ask(`/${coding}-${!encoded}`, { ...MINUTE, "content-encoding": coding }, { headers });
    expect([await get(), await get()]).toEqual([
      { text: "1", outcome: expect.stringContaining("stored") },
      { text: "1", outcome: expect.stringContaining("hit") },
    ]);
  });

  it("works when built at the top level and called without ctx", async () => {
    expect([(await ask("/top", MINUTE)).text, (await ask("/top", MINUTE)).text]).toEqual(["1", "1"]);
  });
});

describe("a miss in a Worker", () => {
  it.each([
    ["the Content-Length of its body", "1"],
    ["its true length, if the handler has kept that of another body", "5"],
  ])("is sent with %s", async (_, declared) => {
    const query = new URLSearchParams({ headers: JSON.stringify({ ...MINUTE, "content-length": declared }) });
    const response = await fetch(new URL(`/length-${declared}?${query}`, await worker.ready), {
      headers: { "accept-encoding": "identity" },
    });
    expect([response.headers.get("content-length"), await response.text()]).toEqual(["1", "1"]);
  });

  it("is stored if it has a Content-Length", async () => {
    const get = async () => (await ask("/measured", { ...MINUTE, "content-length": "1" })).text;
    expect([await get(), await get()]).toEqual(["1", "1"]);
  });

  it("depends on what its body reads while it streams", async () => {
    const text = async (path, init?) => (await fetch(new URL(path, await worker.ready), init)).text();
    expect([await text("/profile"), await text("/profile")]).toEqual(["1 is Ann", "1 is Ann"]);
    await text("/rename", { method: "PUT", body: "Anna" });
    expect([await text("/profile"), await text("/profile")]).toEqual(["2 is Anna", "2 is Anna"]);
  });
});
