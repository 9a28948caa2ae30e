import { createCacheHandler, honoCache } from "cairn-cache/http";
import { MemoryStore } from "cairn-cache/stores";
import { parseList, Token } from "structured-headers";
import { describe, expect, it } from "vitest";
import { UrlHints } from "../../src/http/url-hints.ts";
import { MINUTE, numbered, stage, useClock } from "./stage.ts";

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

it("forgets the oldest hints about URLs, however long those are", () => {
  const hints = new UrlHints();
  const keys = Array.from({ length: 1000 }, (_, at) => `${at}`.padEnd(10_000));
  for (const key of keys) hints.set(key, 1);
  const kept = keys.filter((key) => hints.get(key));
  expect([kept.length < 220, kept.at(-1)]).toEqual([true, keys.at(-1)]);
});
