import { readFileSync } from "node:fs";
import { createCache, Namespace } from "cairn-cache";
import { createCacheHandler, honoCache } from "cairn-cache/http";
import { MemoryStore } from "cairn-cache/stores";
import { parseList, Token } from "structured-headers";
import { describe, expect, it } from "vitest";
import { UrlHints } from "../../src/http/url-hints.ts";
import { MapStore } from "../support/map-store.ts";
import { MINUTE, numbered, pass, stage, useClock } from "./stage.ts";

useClock();

describe("options", () => {
  const valid = { handler: () => new Response(null, { headers: MINUTE }), stores: [new MemoryStore()] };

  it.each<[string, unknown]>([
    ["handler", undefined],
    ["stores", undefined],
    ["stores", [undefined]],
    ["stores", [{}]],
    ["name", ""],
    ["swr", true],
    ["defaultTtl", "soon"],
    ["maxTtl", -1],
    ["keepStale", NaN],
    ["getCacheKey", "url"],
    ["maxVariants", 0],
    ["maxBodySize", "1mb"],
    ["heuristic", 0.1],
    ["cacheStatus", "a\r\nb"],
    ["coordinator", {}],
  ])("refuse %s: %j by name", (option, value) => {
    const build = () => createCacheHandler({ ...valid, [option]: value });
    expect(build).toThrow(TypeError);
    expect(build).toThrow(`${option} must be`);
  });

  it("refuse background revalidation in middleware, and name what can do it", () => {
    expect(() => honoCache({ ...valid, swr: "background" as never })).toThrow("createCacheHandler");
  });

  it("name a handler or getCacheKey that returns the wrong thing", async () => {
    await expect(stage((() => {}) as never).send()).rejects.toThrow(
      "what the handler returns must be a Response",
    );
    const getCacheKey = (() => ({})) as never;
    await expect(stage(numbered(MINUTE), { getCacheKey }).send()).rejects.toThrow("what getCacheKey returns");
  });

  it("pass any second argument on to the handler", async () => {
    const handle = createCacheHandler({
      ...valid,
      handler: (_, env: { name: string }) => new Response(env.name),
    });
    expect(await (await handle(new Request("https://site.test/"), { name: "env" })).text()).toBe("env");
  });

  it("add Cache-Status only when asked, after the handler's own and under any name", async () => {
    const route = numbered({ ...MINUTE, "cache-status": "origin; hit" });
    expect((await stage(route, { cacheStatus: undefined }).get()).outcome).toBe("origin; hit");
    const { outcome = "" } = await stage(route, { cacheStatus: 'my "edge", \\' }).get();
    expect(parseList(outcome).map(([name]) => name)).toEqual([new Token("origin"), 'my "edge", \\']);
  });
});

describe("stored responses", () => {
  it("of version 1 are served", async () => {
    const fixture = JSON.parse(readFileSync(new URL("../fixtures/v1/http.json", import.meta.url), "utf8"));
    const { send, seen, build } = stage(numbered({}), {
      stores: [new MapStore(new Map(Object.entries(fixture)))],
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

it("forgets the oldest notes about URLs, however long those are", () => {
  const notes = new UrlHints();
  const keys = Array.from({ length: 1000 }, (_, at) => `${at}`.padEnd(10_000));
  for (const key of keys) notes.set(key, 1);
  const kept = keys.filter((key) => notes.get(key));
  expect([kept.length < 220, kept.at(-1)]).toEqual([true, keys.at(-1)]);
});
