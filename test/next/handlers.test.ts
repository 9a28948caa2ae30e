import { readFileSync } from "node:fs";
import { createNextCacheHandler, createUseCacheHandler } from "cairn-cache/next";
import { beforeEach, describe, expect, onTestFinished, test, vi } from "vitest";
import { stageFleet } from "../adapters/fleet.ts";
import { MapStore } from "../support/map-store.ts";
import { gate, pass, StagedStore, useFakeClock } from "../support/staging.ts";
import { scratch } from "../support/tsc.ts";
import { DATA, PAGE, resultOf, SAMPLES, textOf } from "./samples.ts";
import { standInBuild } from "./stand-in-build.ts";

// The calls that Next.js makes, staged one by one. The files named *.next.ts run the real Next.js.

useFakeClock();
// Each test starts at the same time, so the calls of an earlier test would seem to overlap with its own.
beforeEach(() => void delete globalThis[Symbol.for("cairn-cache.next-calls.1")]);

const HOURLY = { cacheControl: { revalidate: 3600, expire: 86_400 } };
const APP_PAGE = { kind: "APP_PAGE" };

/** `server()` starts a server, and gives the function that makes its handler for one request. */
function site(shared = new MapStore()) {
  const fleet = stageFleet({}, shared);
  const build = standInBuild();
  function server(context = build) {
    const Handler = createNextCacheHandler(fleet.options());
    return (headers = {}) => new Handler({ ...context, _requestHeaders: headers });
  }
  return { ...fleet, server, a: server(), b: server() };
}

async function render(handler, key, value, kind = value.kind) {
  await handler.get(key, { kind });
  await handler.set(key, value, HOURLY);
  await pass();
}

const ageOf = ({ lastModified }) => (performance.timeOrigin + performance.now() - lastModified) / 1000;

/** Whether a call has its answer before any time passes. */
async function answersAtOnce(call) {
  const answered = vi.fn();
  call.then(answered);
  await pass();
  return answered.mock.calls.length > 0;
}

describe("cacheHandler", () => {
  test.each(Object.entries(SAMPLES))(
    "gives another server %s as it was stored",
    async (key, [kind, value]) => {
      const { a, b } = site();
      await render(a(), key, value, kind);
      expect((await b().get(key, { kind })).value).toStrictEqual(value);
    },
  );

  test("takes a page from a store that keeps only JSON for a miss", async () => {
    const { a, b } = site(new StagedStore());
    await render(a(), "/page", PAGE);
    expect(await b().get("/page", APP_PAGE)).toBeNull();
  });

  test("keeps apart the pages of builds that differ only in their deploymentId, and shares their data", async () => {
    const { server } = site();
    const [old, next] = ["one", "two"].map((deploymentId) => server(standInBuild({ deploymentId })));
    await render(old(), "/page", PAGE);
    await render(old(), "data", DATA);
    expect(await next().get("/page", APP_PAGE)).toBeNull();
    expect((await next().get("data", { kind: "FETCH" })).value).toEqual(DATA);
  });

  test.each([
    ["a fallback", PAGE, { isFallback: true }],
    ["a partly prerendered page", { ...PAGE, postponed: "state" }, { isRoutePPREnabled: true }],
  ])("leaves out the incomplete RSC payload of %s", async (_, page, ctx) => {
    const { a } = site();
    await render(a(), "/page", page);
    expect((await a().get("/page", { ...APP_PAGE, ...ctx })).value).toEqual({ ...page, rscData: undefined });
  });

  test("shows only one request that a page is old, and none that it is there after its expire", async () => {
    const { a, b } = site();
    await render(a(), "/page", PAGE);
    await pass(3_600_000);
    expect(ageOf(await a().get("/page", APP_PAGE))).toBeGreaterThan(3600);
    expect(ageOf(await b().get("/page", APP_PAGE))).toBeLessThan(3600);
    await pass(86_400_000);
    expect(await b().get("/page", APP_PAGE)).toBeNull();
  });

  test("has a not-found page that came without a lifetime rendered again after a second", async () => {
    const { a } = site();
    const request = a();
    await request.get("/gone", { kind: "PAGES" });
    await request.set("/gone", null, {});
    await pass(1000);
    expect(ageOf(await a().get("/gone", { kind: "PAGES" }))).toBeGreaterThan(1);
  });

  test("judges the age of shared data by each reader's revalidate", async () => {
    const { a } = site();
    await render(a(), "data", DATA);
    await pass(60_000);
    expect(ageOf(await a().get("data", { kind: "FETCH", revalidate: 120 }))).toBeLessThan(120);
    expect(ageOf(await a().get("data", { kind: "FETCH", revalidate: 30 }))).toBeGreaterThan(30);
  });

  test("does not keep the old page that Next.js stores after a failed render, if it was invalidated meanwhile", async () => {
    const { a, b } = site();
    await render(a(), "/page", PAGE);
    await pass(3_600_000);
    const request = a();
    const { value } = await request.get("/page", APP_PAGE);
    await b().revalidateTag("drinks");
    await request.set("/page", value, { cacheControl: { revalidate: 30 } });
    await pass();
    expect(await b().get("/page", APP_PAGE)).toBeNull();
  });

  test.each([
    ["/page", PAGE],
    ["data", DATA],
  ])("keeps an invalidation that comes while %s is computed without a get", async (key, value) => {
    const { a, b } = site();
    await render(a(), "/other", PAGE);
    const request = a();
    await b().revalidateTag(["drinks"]);
    await request.set(key, value, { ...HOURLY, tags: ["drinks"] });
    await pass();
    expect(await b().get(key, { kind: value.kind })).toBeNull();
  });

  test("replaces another server's fresh data in an on-demand revalidation", async () => {
    const { a, b } = site();
    await render(b(), "data", DATA);
    await a().get("data", { kind: "FETCH" });
    const newer = { ...DATA, data: { body: "new" } };
    await a({ "x-prerender-revalidate": "secret" }).set("data", newer, {});
    expect((await b().get("data", { kind: "FETCH" })).value).toEqual(newer);
  });

  test("lets the next request refresh a page that a prefetch found stale", async () => {
    const { a, b } = site();
    await render(a(), "/page", PAGE);
    await pass(3_600_000);
    await a({ "next-router-prefetch": "1" }).get("/page", APP_PAGE);
    await pass();
    expect(ageOf(await b().get("/page", APP_PAGE))).toBeGreaterThan(3600);
  });

  test.each([
    [{ rsc: "1" }, true],
    [{ "next-action": "id" }, true],
    [{}, false],
  ])(
    "after a request with the headers %j missed a partly prerendered page, others go on at once: %s",
    async (headers, expected) => {
      const { a } = site();
      const ctx = { ...APP_PAGE, isRoutePPREnabled: true };
      await a(headers).get("/page", ctx);
      expect(await answersAtOnce(a().get("/page", ctx))).toBe(expected);
    },
  );

  test("stores an image after a failed attempt and the loss of the history", async () => {
    const { a, histories } = site();
    const handler = a();
    await handler.get("image", { kind: "IMAGE" });
    await pass(4000);
    histories.flush();
    await handler.revalidateTag("anything");
    await render(handler, "image", SAMPLES.image[1]);
    expect(await handler.get("image", { kind: "IMAGE" })).not.toBeNull();
  });

  test("refuses a version of Next.js that is too old", () => {
    const manifest = JSON.stringify({ version: "15.4.9" });
    using app = scratch({ "node_modules/next/package.json": manifest });
    const Handler = createNextCacheHandler();
    expect(() => new Handler({ dev: true, serverDistDir: app.path })).toThrow(/needs Next.js 15.5 or later/);
  });

  test("refuses wrong options when it is made", () => {
    expect(() => createNextCacheHandler({ stores: [new MapStore()] })).toThrow(/coordinator/);
    expect(() => createUseCacheHandler({ loadTimeout: "soon" })).toThrow(/loadTimeout/);
  });
});

describe('the handler of "use cache"', () => {
  function handlers() {
    const fleet = stageFleet({}, new MapStore());
    return { ...fleet, a: createUseCacheHandler(fleet.options()), b: createUseCacheHandler(fleet.options()) };
  }

  async function compute(handler, key, text, more) {
    await handler.get(key, []);
    await handler.set(key, Promise.resolve(resultOf(text, more)));
    await pass();
  }

  test("gives each get a stream of its own", async () => {
    const { a, b } = handlers();
    await compute(a, "k", "tea");
    const entries = await Promise.all([b.get("k", []), b.get("k", [])]);
    expect(await Promise.all(entries.map(textOf))).toEqual(["tea", "tea"]);
    expect(entries[0]).toMatchObject({ tags: ["drinks"], stale: 300, revalidate: 3600, expire: 86_400 });
  });

  test("has a get wait for a set that is pending", async () => {
    const { a } = handlers();
    await compute(a, "k", "old");
    const pending = gate();
    const result = resultOf("new");
    a.set("k", pending);
    const getting = a.get("k", []);
    await pass(10_000);
    pending.open(result);
    expect(await textOf(await getting)).toBe("new");
  });

  test.each([
    ["a stream that fails part-way", () => Promise.resolve(resultOf("", { value: brokenStream() }))],
    ["an entry that rejects", () => Promise.reject(new Error("failed"))],
    ["an expire of 0", () => Promise.resolve(resultOf("tea", { expire: 0 }))],
  ])("stores nothing for %s, and lets the waiters go on", async (_, pendingEntry) => {
    const { a } = handlers();
    await a.get("k", []);
    const waiting = a.get("k", []);
    await pass();
    await a.set("k", pendingEntry());
    expect(await answersAtOnce(waiting)).toBe(true);
    expect(await waiting).toBeUndefined();
  });

  test("checks the tags of the route that reads, for that route only", async () => {
    const { a, b } = handlers();
    await compute(a, "k", "tea");
    await b.updateTags(["_N_T_/b"]);
    const [forA, forB] = await Promise.all([a.get("k", ["_N_T_/a"]), a.get("k", ["_N_T_/b"])]);
    expect([await textOf(forA), forB]).toEqual(["tea", undefined]);
  });

  test("judges each of two overlapping calls by when it began", async () => {
    const { a, b } = handlers();
    await a.get("k", []);
    const early = resultOf("old");
    await pass(4000);
    await a.updateTags(["drinks"]);
    await compute(a, "k", "new");
    await a.set("k", Promise.resolve(early));
    await pass();
    expect(await textOf(await b.get("k", []))).toBe("new");
  });

  test("does not keep an outer result that may have joined a call from before an invalidation", async () => {
    const { a, b } = handlers();
    await a.get("inner", []);
    const inner = resultOf("old");
    await pass(10);
    await b.updateTags(["drinks", "food"]);
    for (const key of ["outer", "unrelated"]) await a.get(key, []);
    const [outer, unrelated] = [["menu", "drinks"], ["food"]].map((tags) => resultOf("text", { tags }));
    await pass(10);
    for (const [key, result] of Object.entries({ inner, outer, unrelated }))
      await a.set(key, Promise.resolve(result));
    await pass();
    expect(await b.get("outer", [])).toBeUndefined();
    expect(await textOf(await b.get("unrelated", []))).toBe("text");
  });

  test("stores the second key of a call, which had no get", async () => {
    const { a, b } = handlers();
    await a.get("coarse", []);
    await Promise.all(["specific", "coarse"].map((key) => a.set(key, Promise.resolve(resultOf(key)))));
    await pass();
    expect(await textOf(await b.get("specific", []))).toBe("specific");
  });

  test("caches again after a soft revalidation", async () => {
    const { a, b } = handlers();
    await compute(a, "k", "old");
    await b.updateTags(["drinks"], { expire: 31_536_000 });
    expect((await a.get("k", [])).revalidate).toBe(-1);
    await a.set("k", Promise.resolve(resultOf("new")));
    await pass();
    expect((await b.get("k", [])).revalidate).toBe(3600);
  });

  test.each([
    ["NEXT_PHASE", "phase-production-build"],
    ["NODE_ENV", "development"],
  ])("touches no store with %s=%s", async (name, value) => {
    vi.stubEnv(name, value);
    onTestFinished(() => vi.unstubAllEnvs());
    const { a, exchanges, shared } = handlers();
    await compute(a, "k", "tea");
    expect(await textOf(await a.get("k", []))).toBe("tea");
    expect([exchanges.length, shared.identity.size]).toEqual([0, 0]);
  });
});

function brokenStream() {
  return new ReadableStream({
    start: (controller) => controller.enqueue(new Uint8Array([1])),
    pull: (controller) => controller.error(new Error("failed")),
  });
}

describe("what format 1 stored", () => {
  /** Gives the fleet the rows of the fixture, and a history that has the epoch and the changes that they were stored under. */
  function fromFixture() {
    const { rows, exchanges } = JSON.parse(readFileSync("test/fixtures/next-v1/stored.json", "utf8"));
    const staged = site(new MapStore(new Map(Object.entries(rows))));
    for (const request of exchanges) staged.histories.exchange(".next", request);
    return staged;
  }

  test.each(Object.entries(SAMPLES))("%s opens", async (key, [kind, value]) => {
    expect((await fromFixture().a().get(key, { kind })).value).toStrictEqual(value);
  });

  test('a result of "use cache" opens, until the deadline of its soft revalidation', async () => {
    const handler = createUseCacheHandler(fromFixture().options());
    const entry = await handler.get("result", []);
    expect([await textOf(entry), entry.revalidate]).toEqual(["tea", -1]);
    await pass(60_000);
    expect(await handler.get("result", [])).toBeUndefined();
  });
});
