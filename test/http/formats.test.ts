import { createCache, Namespace } from "cairn-cache";
import { honoCache } from "cairn-cache/http";
import { MemoryStore } from "cairn-cache/stores";
import { Hono } from "hono";
import { describe, expect, it } from "vitest";
import firstFixture from "../fixtures/v1/http.json" with { type: "json" };
import secondFixture from "../fixtures/v2/http.json" with { type: "json" };
import { loadFirstRelease } from "../support/first-release.ts";
import { MapStore } from "../support/map-store.ts";
import { MemoryHistories, TestCoordinator } from "../support/memory-engine.ts";
import { people } from "./people.ts";
import { cc, MINUTE, numbered, pass, settle, stage, useClock } from "./stage.ts";

useClock();

const storeWith = (fixture) => new MapStore(new Map(Object.entries(fixture)));

describe("stored responses", () => {
  it("of version 1 are served", async () => {
    const { send, seen, build } = stage(numbered({}), {
      stores: [storeWith(firstFixture)],
    });
    pass(5);
    const headers = { "accept-language": "de", cookie: "id=ann" };
    const response = await send("/page?utm=b&v=1", headers);
    expect([new Uint8Array(await response.arrayBuffer()), seen.length]).toEqual([
      new Uint8Array([0, 255, 2]),
      0,
    ]);
    expect(Object.fromEntries(response.headers)).toMatchObject({ age: "5", "content-type": "image/x-icon" });
    expect(await (await send("/page?v=2", headers)).arrayBuffer()).toHaveProperty("byteLength", 3);
    expect((await build().count()).val).toEqual({ responses: 2, tags: new Map([["pages", 2]]) });
  });

  it.each([{ v: 2, headers: [], body: new Uint8Array() }, { v: 1, headers: [], body: {} }, "text", null])(
    "that read %j are a miss, and are overwritten",
    async (value) => {
      const stores = [new MemoryStore()];
      const { texts } = stage(numbered(MINUTE), { stores });
      await texts("/");
      const { http } = createCache({ http: new Namespace({ stores }) });
      for await (const { key } of stores[0]?.list() ?? []) await http.set(key, value);
      expect(await texts("/", "/")).toBe("2 2");
    },
  );

  it("cannot be counted in a store that cannot list", async () => {
    const store = Object.assign(new MapStore(), { list: undefined });
    expect(
      (
        await stage(numbered(MINUTE), { stores: [store] })
          .build()
          .count()
      ).err?.code,
    ).toBe("unsupported");
  });
});

/** An app whose middleware says `public` to visitors and `private` to users, and whose route removes one of its headers. */
function appBehind(cache, render, headers = {}) {
  const app = new Hono().use((c, next) => {
    c.header("x-frame-options", "DENY");
    c.header("cache-control", c.req.header("x-user") ? "private" : "public, max-age=60");
    return next();
  }, cache);
  app.get("/", async (c) => {
    c.header("x-frame-options", undefined);
    return c.text(await render(), 200, headers);
  });
  return async (sent = {}) => {
    const response = await app.request("https://site.test/", { headers: sent });
    const text = await response.text();
    await settle();
    return { text, ...Object.fromEntries(response.headers) };
  };
}

/** The coordinator that the second fixture was written with, whose epochs are the same in each run. */
function fixtureCoordinator(Coordinator = TestCoordinator) {
  const histories = new MemoryHistories();
  const exchange = async (name, request) => histories.exchange(name, { ...request, nonce: "fixture" });
  return new Coordinator(exchange, { maxLag: 0 });
}

describe("the fixture of responses with later members", () => {
  it("has one whose route removed one header of earlier middleware and overruled another", async () => {
    const get = appBehind(honoCache({ name: "edited", stores: [storeWith(secondFixture)] }), () => "new");
    const answer = await get({ "x-user": "ann" });
    expect(answer).toMatchObject({ text: "stored", ...MINUTE });
    expect(answer).not.toHaveProperty("x-frame-options");
  });

  it("has one that depends on a user", async () => {
    const isolate = { stores: [storeWith(secondFixture)], coordinator: fixtureCoordinator() };
    const { cache, rename } = people(undefined, isolate);
    const { text } = stage(numbered(MINUTE), { ...isolate, dependsOn: cache });
    expect(await text()).toBe("Ann");
    await rename("1", "Anna");
    expect(await text()).toBe("1");
  });
});

const release = await loadFirstRelease(`
  export { honoCache, createCacheHandler } from "./src/http/index.ts";
  export { TestCoordinator } from "./test/support/memory-engine.ts";`);

describe("an isolate of the first release", () => {
  it.each([
    ["a visitor", {}, {}],
    ["a user", { "x-user": "ann" }, {}],
    ["a user, when the route overrules middleware", { "x-user": "ann" }, cc("max-age=30")],
  ])("gives %s from a response with routeEdits what it gives from its own", async (_, sent, headers) => {
    async function readAfterFillBy(createCache) {
      const held = new Map();
      await appBehind(createCache({ stores: [new MapStore(held)] }), () => "stored", headers)();
      const get = appBehind(
        release.honoCache({ stores: [new MapStore(new Map(held))] }),
        () => "new",
        headers,
      );
      return { answer: await get(sent), hasEdits: [...held.values()].join().includes("routeEdits") };
    }
    const [ours, own] = [await readAfterFillBy(honoCache), await readAfterFillBy(release.honoCache)];
    expect(ours.answer).toEqual(own.answer);
    expect([ours.answer.text, ours.hasEdits, own.hasEdits]).toEqual(["stored", true, false]);
  });

  it("does not serve a response that depends on a user", async () => {
    const handle = release.createCacheHandler({
      handler: () => new Response("new"),
      stores: [storeWith(secondFixture)],
      coordinator: fixtureCoordinator(release.TestCoordinator),
    });
    expect(await (await handle(new Request("https://site.test/"))).text()).toBe("new");
  });
});
