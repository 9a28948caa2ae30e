import { openNextCache } from "cairn-cache/open-next";
import { describe, expect, it, onTestFinished, vi } from "vitest";
import fixture from "../fixtures/v2/open-next.json" with { type: "json" };
import { pass, useFakeClock } from "../support/staging.ts";
import { requestTo, stageIsolates, useOpenNextGlobals } from "./stand-in.ts";

useFakeClock();
useOpenNextGlobals();

const page = (html, tags = "t") => ({
  type: "app",
  html,
  revalidate: 60,
  expire: 600,
  meta: { headers: { "x-next-cache-tags": tags } },
});
const fetched = (body) => ({ kind: "FETCH", data: { body }, revalidate: 60 });
const result = (value) => ({ value, tags: ["t"], timestamp: Date.now(), revalidate: 60, expire: 600 });

async function fill(request, key, value, type) {
  await request.get(key, type);
  await request.set(key, value, type);
  await pass();
}

const htmlIn = async (request, key = "/p") => (await request.get(key, "cache"))?.value.html;

describe("the options", () => {
  it.each([undefined, {}, "memory"])("are refused without a coordinator: %j", (options) => {
    expect(() => openNextCache(options)).toThrow(/must be an object with a coordinator/);
  });

  it("are asked for once in each request, and not before", async () => {
    const fixed = stageIsolates().options();
    const options = vi.fn(() => fixed);
    const overrides = openNextCache(options);
    expect(options).not.toHaveBeenCalled();
    await fill(requestTo(overrides), "k", result("v"), "composable");
    await requestTo(overrides).get("k", "composable");
    expect(options).toHaveBeenCalledTimes(2);
  });

  it("are logged once if they are wrong, since OpenNext hides the error", async () => {
    const logged = vi.spyOn(console, "error").mockImplementation(() => {});
    onTestFinished(() => logged.mockRestore());
    const overrides = openNextCache(() => ({}));
    await expect(requestTo(overrides).get("/p")).rejects.toThrow(/coordinator/);
    await expect(requestTo(overrides).get("/p")).rejects.toThrow(/coordinator/);
    expect(logged).toHaveBeenCalledOnce();
  });
});

describe("a page", () => {
  it("is stale after its revalidate, and gone after its expire", async () => {
    const { a, b } = stageIsolates();
    await fill(a(), "/p", page("v"), "cache");
    await pass(60_000);
    const request = b();
    expect(await request.isStale(["t"], (await request.get("/p", "cache")).lastModified)).toBe(true);
    await pass(540_000);
    expect(await b().get("/p")).toBeNull();
  });

  it("is served after a soft revalidation only for as long as that allows", async () => {
    const { a, b } = stageIsolates();
    await fill(a(), "/p", page("v"), "cache");
    await b().writeTags([{ tag: "t", stale: Date.now(), expire: Date.now() + 5000 }]);
    expect(await htmlIn(a())).toBe("v");
    await pass(5000);
    expect(await htmlIn(a())).toBeUndefined();
  });

  it("is dropped by the last of 300 tags, given as Next.js 15 gives it", async () => {
    const { a, b } = stageIsolates();
    await fill(a(), "/p", page("v", Array.from({ length: 300 }, (_, at) => `t${at}`).join()), "cache");
    expect(await htmlIn(b())).toBe("v");
    await a().writeTags(["t299"]);
    expect(await htmlIn(b())).toBeUndefined();
  });

  it("keeps its headers when Next.js changes those that it gave or got", async () => {
    const { a } = stageIsolates();
    const given = page("v");
    await fill(a(), "/p", given, "cache");
    given.meta.headers.cookie = "ada";
    (await a().get("/p")).value.meta.headers.cookie = "bob";
    expect((await a().get("/p")).value).toEqual(page("v"));
  });

  it("is gone from the moment that res.revalidate() starts to render it", async () => {
    const { a, b } = stageIsolates();
    await fill(b(), "/p", page("old"), "cache");
    expect(await htmlIn(a({ isOnDemand: true }))).toBe("old");
    expect(await b().get("/p")).toBeNull();
  });

  it("is not kept from the slower of two res.revalidate() calls", async () => {
    const { a, b } = stageIsolates();
    const slow = a({ isOnDemand: true });
    await slow.get("/p", "cache");
    await fill(b({ isOnDemand: true }), "/p", page("new"), "cache");
    await slow.set("/p", page("old"), "cache");
    await pass();
    expect([await htmlIn(a()), await htmlIn(b())]).toEqual([undefined, "new"]);
  });

  it("that the queue renders is served meanwhile, and adds nothing to the coordinator's history", async () => {
    const { a, b, exchanges } = stageIsolates();
    await fill(b(), "/p", page("old"), "cache");
    await pass(60_000);
    const renderer = a({ isQueued: true });
    await renderer.get("/p", "cache");
    expect(await htmlIn(b())).toBe("old");
    await renderer.set("/p", page("new"), "cache");
    await pass();
    expect(await htmlIn(b())).toBe("new");
    expect(exchanges.flatMap(({ record }) => record)).toEqual([]);
  });

  it("that never existed adds nothing to the coordinator's history", async () => {
    const { a, exchanges } = stageIsolates();
    const request = a();
    await request.get("/p", "cache");
    await request.delete("/p");
    expect(exchanges.flatMap(({ record }) => record)).toEqual([]);
  });

  it("is still served while the coordinator is down, and a lost revalidation is reported", async () => {
    const { a, outage, errors } = stageIsolates();
    await fill(a(), "/p", page("v"), "cache");
    outage.isOn = true;
    const answers = Promise.all([htmlIn(a()), a().writeTags(["other"])]);
    await pass(10_000);
    expect((await answers)[0]).toBe("v");
    expect(errors.map(({ code }) => code)).toContain("coordinator_failed");
  });
});

describe("a fetch", () => {
  it("is told apart from another of the same millisecond", async () => {
    const { a, b } = stageIsolates();
    await fill(a(), "old", fetched("old"), "fetch");
    await a().writeTags(["t"]);
    await fill(a(), "new", fetched("new"), "fetch");
    const request = b();
    const [older, newer] = [await request.get("old", "fetch"), await request.get("new", "fetch")];
    expect(await request.hasBeenRevalidated(["t"], older.lastModified)).toBe(true);
    expect(await request.hasBeenRevalidated(["t"], newer.lastModified)).toBe(false);
  });

  it("that is being refreshed is served to a dynamic request, but not put into a page", async () => {
    const { a } = stageIsolates();
    await fill(a(), "k", fetched("old"), "fetch");
    await pass(60_000);
    const refresher = a();
    await refresher.get("k", "fetch");
    expect(await a().get("k", "fetch")).toEqual({ value: fetched("old"), lastModified: Date.now() });

    const renderer = a({ isQueued: true });
    await renderer.get("/p", "cache");
    const forPage = renderer.get("k", "fetch");
    await pass();
    await refresher.set("k", fetched("new"), "fetch");
    expect((await forPage).value).toEqual(fetched("new"));
  });

  it("that a page's render stores without a get counts from the start of that render", async () => {
    const { a, b } = stageIsolates();
    const renderer = a();
    await renderer.get("/p", "cache");
    await a().writeTags(["t"]);
    await renderer.set("k", fetched("old"), "fetch");
    await pass();
    const request = b();
    expect(await request.hasBeenRevalidated(["t"], (await request.get("k", "fetch")).lastModified)).toBe(
      true,
    );
  });

  it("that res.revalidate() repeats replaces every copy, unless a second call has overtaken it", async () => {
    const { a, b } = stageIsolates();
    await fill(b(), "k", fetched("old"), "fetch");
    const [slow, fast] = [a({ isOnDemand: true }), a({ isOnDemand: true })];
    await slow.get("/p", "cache");
    await fast.get("/q", "cache");
    await fast.set("k", fetched("new"), "fetch");
    expect((await b().get("k", "fetch")).value).toEqual(fetched("new"));
    await slow.set("k", fetched("older"), "fetch");
    expect(await b().get("k", "fetch")).toBeNull();
  });

  it("is not stored if nothing tells when it began", async () => {
    const { a } = stageIsolates();
    await fill(a(), "other", fetched("v"), "fetch");
    await a().set("k", fetched("v"), "fetch");
    expect(await a().get("k", "fetch")).toBeNull();
  });

  it("that failed can be tried again in the same request without a wait", async () => {
    const request = stageIsolates().a();
    expect([await request.get("k", "fetch"), await request.get("k", "fetch")]).toEqual([null, null]);
  });
});

describe('a result of "use cache"', () => {
  it("is dropped for a revalidated path, whether it is read before or after Next.js names that path", async () => {
    const { a, b } = stageIsolates();
    const stored = result("v");
    for (const key of ["before", "after"]) await fill(a(), key, stored, "composable");
    await a().writeTags(["_N_T_/p"]);
    const request = b();
    await request.get("before", "composable");
    expect(await request.getLastRevalidated(["_N_T_/other"])).toBe(0);
    expect(await request.getLastRevalidated(["_N_T_/p"])).toBe(stored.timestamp);
    expect(await request.get("after", "composable")).toBeNull();
  });

  it("is dropped if the path is named while it is being read", async () => {
    const { a, b, shared } = stageIsolates();
    await fill(a(), "k", result("v"), "composable");
    await a().writeTags(["_N_T_/p"]);
    const request = b();
    const held = shared.hold("get");
    const reading = request.get("k", "composable");
    await request.getLastRevalidated(["_N_T_/p"]);
    held.open();
    expect(await reading).toBeNull();
  });
});

describe("the build's entries", () => {
  /** `b` has the build's page in memory, and its time is up. Then `a` renders it again. */
  async function stageReplacedPage(key, routes) {
    const { a, b, assets } = stageIsolates();
    vi.stubGlobal("__BUILD_TIMESTAMP_MS__", Date.now());
    assets.files.set(`build${key}.cache`, () => Response.json({ type: "app", html: "built" }));
    const found = await b({ routes }).get(key);
    expect(found.value.html).toBe("built");
    await pass(60_000);
    await fill(a({ routes }), key, page("rendered"), "cache");
    return { b, found };
  }

  it("give way to another isolate's page when the manifest says that their time is up", async () => {
    const routes = { "/": { initialRevalidateSeconds: 60 } };
    const { b } = await stageReplacedPage("/index", routes);
    expect(await htmlIn(b({ routes }), "/index")).toBe("rendered");
  });

  it("give way to another isolate's page when the cache interceptor says so", async () => {
    const { b, found } = await stageReplacedPage("/intercepted", {});
    await found.onTagCacheResult({ isStaleFromTime: true });
    expect(await htmlIn(b(), "/intercepted")).toBe("rendered");
  });

  it.each(["/a/../p", "/./p", "//p", "/p\ud800"])("are not looked for under the key %j", async (key) => {
    const { a, assets, errors } = stageIsolates();
    expect(await a().get(key)).toBeNull();
    expect([assets.asked, errors]).toEqual([[], []]);
  });

  it("are looked for with the key as text", async () => {
    const { a, assets } = stageIsolates();
    await a().get("/%2e%2e/a?b#c\\d");
    expect(assets.asked).toEqual(["build/%252e%252e/a%3Fb%23c%5Cd.cache"]);
  });

  it.each([
    ["fail", () => new Response(null, { status: 503 })],
    ["hang", () => new Promise(() => {})],
    ["give a web page", () => new Response("<html>")],
  ])("are a reported miss if the assets %s", async (_, answer) => {
    const { a, assets, errors } = stageIsolates();
    assets.files.set("build/p.cache", answer);
    const reading = a().get("/p");
    await pass(2000);
    expect(await reading).toBeNull();
    expect(errors).toMatchObject([{ code: "store_failed", tier: "assets" }]);
  });
});

describe("the stored format", () => {
  const VALUES = { cache: page("v"), fetch: fetched("v") };
  const keyOf = (type) => `5:build:${type}:k`;

  /** The fixture's entries, at the position of this test's coordinator. */
  async function stageFixture(change = {}) {
    const fleet = stageIsolates();
    await fill(fleet.a(), "other", fetched("v"), "fetch");
    const { epoch } = fleet.shared.entry("5:build:fetch:other").value;
    for (const [key, entry] of Object.entries(
      JSON.parse(JSON.stringify(fixture).replaceAll("EPOCH", epoch)),
    )) {
      Object.assign(entry.value.value, change);
      fleet.shared.write("open-next", key, entry);
    }
    return fleet;
  }

  it.each(["cache", "fetch", "composable"])(
    "of version 1 is written and read for the type %s",
    async (type) => {
      const value = VALUES[type] ?? result("v");
      const writing = stageIsolates();
      await fill(writing.a(), "k", value, type);
      const written = writing.shared.entry(keyOf(type));
      expect(JSON.parse(JSON.stringify(written).replaceAll(written.value.epoch, "EPOCH"))).toEqual(
        fixture[keyOf(type)],
      );
      expect((await (await stageFixture()).b().get("k", type)).value).toEqual(value);
    },
  );

  it.each([{ format: 2 }, { data: null }])("is a miss with %j", async (change) => {
    const { b } = await stageFixture(change);
    for (const type of ["cache", "fetch", "composable"]) expect(await b().get("k", type)).toBeNull();
  });
});
