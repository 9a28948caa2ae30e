import { expressCache } from "cairn-cache/node";
import { MemoryStore } from "cairn-cache/stores";
import express from "express";
import { describe, expect, it } from "vitest";
import { listen } from "./frameworks.ts";
import { FLEETS, MINUTE, numbered, stage } from "./stage.ts";

describe.each(Object.entries(FLEETS))("the spellings of a path, with %s", (_, fleet) => {
  const SPELLINGS = [
    ["/u/a@b", "/u/a%40b"],
    ["/a[b]", "/a%5bb%5D"],
    ["/a/b", "/a%2Fb"],
    ["/100%", "/100%25"],
    ["/admin", "/%61dmin"],
  ];

  it.each(SPELLINGS)("%s and %s are stored apart, and invalidated together", async (plain, escaped) => {
    for (const own of [{}, { getCacheKey: () => "" }]) {
      const { texts, text, build } = stage(numbered(MINUTE), { ...fleet()(), ...own });
      expect(await texts(plain, escaped, plain, escaped)).toBe("1 2 1 2");
      await build().invalidate({ path: plain });
      expect(await texts(plain, escaped)).toBe("3 4");
      await text(escaped, {}, { method: "PUT" });
      expect(await texts(plain, escaped)).toBe("6 7");
    }
  });
});

it("does not give a guarded page to a spelling that the guard lets by", async () => {
  const app = express();
  app.use("/admin", (req, res, next) => (req.headers.cookie ? next() : res.sendStatus(401)));
  app.use(expressCache({ stores: [new MemoryStore()], getCacheKey: ({ url }) => new URL(url).search }));
  app.get("/admin", (_, res) => res.set(MINUTE).send("for members"));
  const { get } = await listen(
    await new Promise((resolve) => {
      const server = app.listen(0, "127.0.0.1", () => resolve(server));
    }),
  );
  expect((await get("/admin", { cookie: "member=1" })).text).toBe("for members");
  expect([(await get("/admin")).status, (await get("/%61dmin")).status]).toEqual([401, 404]);
});

it.each([
  [{ path: new URL("https://site.test/u/a@b") }, "2"],
  [{ prefix: "/u/a@" }, "2"],
  [{ tags: ["by:Smith, John"] }, "2"],
  [{ tags: ["by:Smith, John"], match: "all" as const }, "2"],
  [{ tags: ["by:Smith, Jane"], match: "all" as const }, "1"],
  [{ tags: [" post:1 "] }, "2"],
  [{ tags: [" , "], match: "all" as const }, "1"],
])("after the selector %j, the page is from call %s", async (selector, call) => {
  const { text, build } = stage(numbered({ ...MINUTE, "cache-tag": "post:1, by:Smith, John" }));
  await text("/u/a%40b");
  expect(await build().invalidate(selector)).toEqual({ val: undefined });
  expect(await text("/u/a%40b")).toBe(call);
});
