import { withEncryption } from "cairn-cache/middleware";
import { MemoryStore } from "cairn-cache/stores";
import { describe, expect, it } from "vitest";
import { numbered, stage } from "../http/stage.ts";
import { libsqlFile, running, served } from "./application.ts";
import { inProcess } from "./in-process.ts";

const PATHS = ["/posts/1", "/posts/1?v=2", "/posts/10", "/é/a%40b"];
const page = numbered({
  "cache-control": "public, max-age=60, stale-while-revalidate=60",
  "cache-tag": "by:Smith, John",
});

async function site(name: string, isEncrypted = false) {
  const { store, coordinator, env } = libsqlFile();
  const shared = isEncrypted ? (await withEncryption(btoa("k".repeat(32)))).wrap(store) : store;
  const stores = [new MemoryStore(), shared];
  const { texts } = stage(page, { name, stores, coordinator: coordinator(), storeTimeout: "1m" });
  await texts(...PATHS);
  return { pages: () => texts(...PATHS), cli: inProcess(env) };
}

describe("invalidate, in an HTTP cache", () => {
  it.each([
    [["/posts/1"], "5 6 3 4"],
    [["https://site.test/posts/10", "/é/a@b"], "1 2 5 6"],
    [["/posts/1  0 https://site.test/posts/1"], "5 2 3 4"],
    [["--prefix", "/é/"], "1 2 3 5"],
    [["--prefix", "https://site.test/posts/"], "5 6 7 4"],
    [["--tag", "by:Smith, John"], "5 6 7 8"],
  ])("%j leaves the pages of the calls %s", async (words, left) => {
    const { cli, pages } = await site("pages");
    expect([(await cli("invalidate pages -y", ...words)).code, await pages()]).toEqual([0, left]);
  });

  it("goes by the default name where it cannot read the entries", async () => {
    const { cli, pages } = await site("http", true);
    expect([(await cli("invalidate http /posts/1")).code, await pages()]).toEqual([0, "5 6 3 4"]);
  });
});

describe("expire, in an HTTP cache", () => {
  it.each([
    [["/posts/1"], "5 6 3 4"],
    [["--prefix", "/é/"], "1 2 3 5"],
    [["--tag", "by:Smith, John"], "5 6 7 8"],
  ])("%j has the old pages served once more, and then those of the calls %s", async (words, refreshed) => {
    const { cli, pages } = await site("pages");
    expect((await cli("expire pages -y", ...words)).code).toBe(0);
    expect([await pages(), await pages()]).toEqual(["1 2 3 4", refreshed]);
  });
});

it("takes a URL as it is in a namespace of other values", async () => {
  const { store, coordinator, env } = libsqlFile();
  const http = running("http", store, { coordinator: coordinator() });
  const keys = ["https://site.test/a", "/a"];
  for (const key of keys) await http.set(key, 1);
  await inProcess(env)("invalidate http -y --prefix https://site.test/");
  expect(await served(http, keys)).toEqual(["/a"]);
});
